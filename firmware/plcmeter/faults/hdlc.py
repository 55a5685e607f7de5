"""Faults and quirks of HDLC stations. On the power line, line.py has the faults."""

import struct

from micropython import const

from ..link.hdlc_frame import UA, WINDOW_RECEIVE, WINDOW_TRANSMIT, parse_parameters
from ..trace import Drop

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Container

    from ..dlms.interfaces import Channel
    from ..link.hdlc import HdlcStation
    from ..link.hdlc_frame import HdlcFrame
    from . import Faults
    from .kind import Kind


def kinds() -> "list[Kind]":
    from .kind import HDLC_CARRIERS, LINKS, Kind, damage, layer

    return (
        layer("hdlc", None, LINKS, HDLC_CARRIERS)
        + damage("hdlc", LINKS, HDLC_CARRIERS)
        + [
            Kind("hdlc.corrupt", None, LINKS, HDLC_CARRIERS, per_object=True),
            Kind("ua_without_windows", None, LINKS, HDLC_CARRIERS),
        ]
    )


class Hooks:
    def __init__(self, faults: "Faults") -> None:
        self._faults = faults
        line = faults.meter.line
        if line and line.hdlc:
            line.hdlc.injector = injector = _Injector(faults, False)
            for station in line.hdlc.stations:
                station.injector = injector

    def adopt(self, station: "HdlcStation") -> None:
        """One on a byte stream."""
        if not station.injector:
            station.injector = _Injector(self._faults, True)


class _Injector:
    _objects: "Container[bytes]" = ()  # of the last frame sent

    def __init__(self, faults: "Faults", stream: bool) -> None:
        self._faults = faults
        self._stream = stream

    def parsed(self, frame: "HdlcFrame") -> None:
        if self._stream:
            # An RR asks for more of the last reply.
            self._faults.objects = self._objects if frame.control & 3 == 1 else ()
            if self._faults.ignores("hdlc"):
                raise Drop("ignored on request")

    def shape(self, frame: "HdlcFrame", parameters: "list[int] | None") -> None:
        faults = self._faults
        if frame.kind() == UA and faults.fire("ua_without_windows", "both are 1, and left out"):
            transmit, receive, _, _ = parse_parameters(frame.info)
            frame.info = b"\x81\x80\x08" + struct.pack(">BBHBBH", 5, 2, transmit, 6, 2, receive)
            if parameters:
                parameters[WINDOW_TRANSMIT] = parameters[WINDOW_RECEIVE] = 1

    def emitted(self, data: bytes) -> bytes:
        self._objects = self._faults.objects
        return b"".join(self._faults.hdlc_frames(data)) if self._stream else data

    def notification(self, channel: "Channel") -> "tuple[int, int, bytes] | None":
        faults, most = self._faults, channel.max_apdu
        if faults.has("push_in_general_blocks") or faults.has("push_encrypted_segments"):
            channel.resize(0)  # These cut a push in their own way.
        try:
            return channel.notification()
        finally:
            channel.resize(most)

    def cut(self, client: int, apdu: bytes, source: bytes, size: int) -> "list[HdlcFrame]":
        push = self._faults.hooks.get("push")
        return push.frames(client, apdu, source, size) if push else []
