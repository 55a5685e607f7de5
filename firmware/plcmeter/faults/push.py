"""Quirks of the DataNotification, and of the UI frames that carry it."""

import struct

from micropython import const

from ..codec.axdr import length
from ..cosem.class_ids import PUSH_SETUP
from ..dlms.transfer import fit

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..cosem.model import CosemObject
    from ..dlms.server import Account
    from ..link.hdlc_frame import HdlcFrame
    from . import Faults, Subject
    from .kind import Kind

_DATA_NOTIFICATION = const(0x0F)
_GENERAL_GLO = const(0xDB)
_BLOCK_HEADER = const(6)


def kinds() -> "list[Kind]":
    from .kind import DLMS, HDLC, HDLC_CARRIERS, LINKS, SECURITY, Kind

    def pushed_to(meter: "Subject", objects: "list[CosemObject]") -> "list[Account | None]":
        setups = [obj for obj in objects if type(obj).class_id == PUSH_SETUP]
        return [meter.server.account(obj.client, obj.device.sap) for obj in setups]  # type: ignore[attr-defined]

    def push(meter: "Subject", objects: "list[CosemObject]") -> str:
        found = any(pushed_to(meter, objects))
        return "" if found else "a push_setup whose client has an association"

    def secured(meter: "Subject", objects: "list[CosemObject]") -> str:
        found = [each for each in pushed_to(meter, objects) if each and each.policy]
        return "" if found else "a push_setup whose client's association requires ciphering"

    ciphered = LINKS + (DLMS, SECURITY, HDLC)
    return [
        Kind("push_time_tag", push),
        Kind("push_in_general_blocks", push, LINKS + (HDLC,), HDLC_CARRIERS, always=True),
        Kind("push_encrypted_segments", secured, ciphered, HDLC_CARRIERS, always=True),
    ]


class Hooks:
    def __init__(self, faults: "Faults") -> None:
        self._faults = faults
        faults.meter.server.on_push = self._reword

    def _reword(self, body: bytes) -> bytes:
        faults = self._faults
        rest = b"\x09" + body[4:]  # With a tag, the time is Data like the rest.
        if faults.has("reversed_deviation"):
            rest = faults.hooks["view"].reverse(rest)
        tagged = faults.fire("push_time_tag", "09 comes before the time")
        return body[:4] + (rest if tagged else rest[1:])

    def frames(self, client: int, apdu: bytes, source: bytes, size: int) -> "list[HdlcFrame]":
        """The UI frames of a push, at least two; none if no quirk cuts it."""
        from ..link.hdlc_frame import LLC_RESPONSE, POLL, UI, HdlcFrame, join_address

        faults = self._faults
        if apdu[0] not in (_DATA_NOTIFICATION, _GENERAL_GLO):
            return []
        blocks = faults.fire("push_in_general_blocks", "one block in each UI frame")
        if blocks:
            pieces = _cut(apdu, fit(size - len(LLC_RESPONSE) - _BLOCK_HEADER))
            for i, piece in enumerate(pieces):
                control = 0xC0 if i + 1 == len(pieces) else 0x40  # streaming, and a window of 0
                head = struct.pack(">BBHH", 0xE0, control, i + 1, 0)
                pieces[i] = head + length(len(piece)) + piece
            pieces[0] = LLC_RESPONSE + pieces[0]
        elif apdu[0] == _GENERAL_GLO and faults.has("push_encrypted_segments"):
            pieces = _cut(LLC_RESPONSE + apdu, size)
        else:
            return []
        frames = [HdlcFrame(join_address(client), source, UI | POLL, piece) for piece in pieces]
        for frame in () if blocks else frames[:-1]:
            frame.control, frame.segmented = UI, True
        return frames


def _cut(data: bytes, size: int) -> "list[bytes]":
    size = min(size, (len(data) + 1) // 2)
    return [data[start : start + size] for start in range(0, len(data), size)]
