"""Gurux's working modes, inside our MAC, over the simulated waveform. Its own PLC modes fail."""

import struct
from datetime import timedelta

import pytest

from clients import outside as o
from plcmeter.meter import Meter
from plcmeter_tools.concentrator import Concentrator
from plcmeter_tools.line import Line
from ports.served import NAME

ADDRESS = 0x001


class OnTheLine:
    """Carries an HDLC frame as it is, and a wrapper's APDU under the IEC 61334-4-32 header."""

    def __init__(self, kind, concentrator):
        self._hdlc, self._concentrator = kind == "hdlc", concentrator

    def send(self, message):
        if self._hdlc:
            self._reply = self._concentrator.request(ADDRESS, message)
            return
        _, client, sap, _ = struct.unpack_from(">4H", message)
        sdu = self._concentrator.request(ADDRESS, bytes((0x90, sap, client)) + message[8:])
        assert sdu[:3] == bytes((0x90, client, sap))
        self._reply = struct.pack(">4H", 1, sap, client, len(sdu) - 3) + sdu[3:]

    def recv(self):
        reply, self._reply = self._reply, b""
        return reply

    def close(self):
        pass


@pytest.mark.parametrize(
    "kind, level, short_names",
    [("hdlc", "gmac", False), ("tcp", "gmac", False), ("tcp", "lls", True)],
    ids=["HDLC", "connectionless", "connectionless-SN"],
)
def test_gurux_reads_the_meter_over_the_line(kind, level, short_names):
    clock = {"obis": o.CLOCK, "time": "2026-03-10 12:00:00Z", "rate": 0}
    meter = Meter({"logical_devices": [{"default_objects": True, "objects": [clock]}]})
    concentrator = Concentrator(Line(meter), o.TITLE)
    (title,) = concentrator.discover()
    concentrator.register({title: ADDRESS})

    peer = o.Gurux(kind, concentrator, o.LEVELS[level], short_names, wire=OnTheLine)
    # The object list would take minutes of line time.
    for obj in meter.model.devices[1].objects:
        peer.know(obj.class_id, ".".join(map(str, obj.logical_name)), obj.short_name)
    with peer.session():
        assert peer.read(1, o.NAME, 2) == NAME
        assert peer.read(3, o.ENERGY, 2) == meter.model.get(o.ENERGY) > 0
        noon = peer.read(8, o.CLOCK, 2).value
        assert noon == o.utc(2026, 3, 10, 12)
        # Thirteen rows need blocks or segments. Gurux cannot take those by SN.
        count = 3 if short_names else 13
        rows = peer.rows(noon - timedelta(minutes=15 * (count - 1)), noon)
        assert [row[1:] for row in rows] == [
            list(r[1:]) for r in meter.model.get(o.PROFILE)[-count:]
        ]
        if level == "gmac":
            peer.switch(False)
            assert meter.model.get(o.SWITCH) is False
