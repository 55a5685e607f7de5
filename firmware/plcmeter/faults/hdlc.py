"""Faults and quirks of HDLC stations. On the power line, line.py has the faults."""

import struct

from micropython import const

from ..link.hdlc_frame import UA, parse_parameters, split_address
from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..link.hdlc_frame import HdlcFrame
    from . import Faults
    from .kind import Kind


def kinds() -> "list[Kind]":
    from .kind import HDLC_CARRIERS, LINKS, Kind, layer

    return layer("hdlc", None, LINKS, HDLC_CARRIERS) + [
        Kind("hdlc.corrupt", None, LINKS, HDLC_CARRIERS, per_object=True),
        Kind("ua_without_windows", None, LINKS, HDLC_CARRIERS),
    ]


class Hooks:
    def __init__(self, faults: "Faults") -> None:
        self._faults = faults
        line = faults.meter.line
        llc = line and line.llcs[0]
        if llc:
            self._find = llc._station
            llc._station = self._station
            for station in llc.stations:
                self.adopt(station, False)

    def _station(self, initiator: int) -> "Any":
        return self.adopt(self._find(initiator), False)

    def adopt(self, station: "Any", stream: bool = True) -> "Any":
        if not hasattr(station, "hooks"):
            station.hooks = _Station(self._faults, station, stream)
        return station


class _Station:
    _objects: "Any" = ()  # of the last frame sent

    def __init__(self, faults: "Faults", station: "Any", stream: bool) -> None:
        self._faults = faults
        self._station = station
        self._stream = stream
        self._parse, self._emit = station.parse, station.emit
        self._notification, self._announce = station.notification, station._announce
        station.emit = self.emit
        station.notification, station._announce = self.notification, self.announce
        if stream:
            station.parse = self.parse

    def parse(self, data: bytes) -> "Any":
        frame = self._parse(data)
        # An RR asks for more of the last reply.
        self._faults.objects = self._objects if frame.control & 3 == 1 else ()
        if self._faults.ignores("hdlc"):
            raise Drop("ignored on request")
        return frame

    def emit(self, frame: "HdlcFrame") -> "Any":
        faults = self._faults
        if frame.kind() == UA and faults.fire("ua_without_windows", "both are 1, and left out"):
            self._leave_out_windows(frame)
        data = self._emit(frame)
        self._objects = faults.objects
        return b"".join(faults.hdlc_frames(data)) if self._stream else data

    def _leave_out_windows(self, frame: "HdlcFrame") -> None:
        transmit, receive, _, _ = parse_parameters(frame.info)
        frame.info = b"\x81\x80\x08" + struct.pack(">BBHBBH", 5, 2, transmit, 6, 2, receive)
        connection = self._station._find(frame.destination[0] >> 1, split_address(frame.source)[0])
        if connection:
            connection.parameters[2:] = [1, 1]

    def notification(self) -> "Any":
        faults, channel = self._faults, self._station._connectionless
        most = channel.max_apdu
        if faults.has("push_in_general_blocks") or faults.has("push_encrypted_segments"):
            channel.max_apdu = 0  # These cut a push in their own way.
        try:
            return self._notification()
        finally:
            channel.max_apdu = most

    def announce(self, client: int, sap: int, apdu: bytes, source: bytes, size: int) -> "Any":
        push = self._faults.hooks.get("push")
        frames = push and push.frames(client, apdu, source, size)
        if frames:
            return [self.emit(frame) for frame in frames]
        return self._announce(client, sap, apdu, source, size)
