"""Each configuration in examples/meters is served, and does what its comments say."""

import socket
from pathlib import Path

import pytest
import serial
from pydlms import exceptions
from pydlms.push import PushDecoder

from clients import outside
from plcmeter_tools.testing import serve_meter
from ports.served import PATIENCE

METERS = Path(__file__).parents[2] / "examples" / "meters"


def peer(served, level="lls"):
    return outside.Pydlms("tcp", served.port, outside.LEVELS[level], False)


def pushed(framing, read):
    decoder = PushDecoder(framing)
    while not (messages := decoder.feed(data := read())):
        assert data
    return messages[0]


def own_objects(served):
    with (reader := peer(served)).session():
        meter = reader.client
        assert meter.get(outside.NAME).value == b"ABC0000000000007"
        assert meter.get(outside.ENERGY, 3).value == 5000000
        assert float(meter.get_register("0.0.96.9.0.255").value) == 21.5
        first, *_, last = meter.read_profile("1.0.99.2.0.255").rows
        assert first[1] < last[1] <= 5000000 and first[2] < last[2]
    with (public := peer(served, "none")).session():
        assert public.client.get("0.0.128.1.0.255").value == b"bench 3"


def security(served):
    for level in "none", "lls", "hls", "md5", "sha1", "sha256", "gmac":
        with (client := peer(served, level)).session():
            assert client.client.get(outside.NAME).value == b"MMM0000012345678"


def pushing(served):
    with socket.create_server((served.host, 0)) as head_end:
        head_end.settimeout(PATIENCE)
        address = {"text": f"{served.host}:{head_end.getsockname()[1]}"}
        served.set("0-0:25.9.0.255", [0, address, 0], 3)
        served.event("tamper")
        with head_end.accept()[0] as call:
            call.settimeout(PATIENCE)
            for _ in "alarm", "period":
                name, alarms, rows = pushed(
                    "wrapper", lambda: call.recv(4096)
                ).notification.body.to_python()
                assert (name, alarms, len(rows)) == (b"MMM0000012345678", 1 << 13, 4)
                served.wait(900)


def customer_port(served):
    with serial.Serial(served.ports["pty"], timeout=0.2) as port:

        def read():
            served.wait(1)
            return port.read(999) or read()

        power, voltage = pushed("hdlc", read).records
    assert (str(power.obis), str(voltage.obis)) == ("1.0.1.7.0.255", "1.0.32.7.0.255")
    assert 220 < voltage.value < 245


def awkward(served):
    with (reader := peer(served)).session():
        with pytest.raises(exceptions.ServiceError, match="TEMPORARY_FAILURE"):
            reader.client.get(outside.ENERGY, 3)
        assert reader.client.get(outside.ENERGY, 3).value > 0
        with pytest.raises(exceptions.ServiceError, match="block 3 .* LONG_GET_ABORTED"):
            reader.client.read_profile(outside.PROFILE)


@pytest.mark.parametrize("path", sorted(METERS.iterdir()), ids=lambda path: path.stem)
def test_an_example(path):
    with serve_meter(path, ports=["tcp", "pty"]) as served:
        globals()[path.stem](served)
