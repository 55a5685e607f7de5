"""Quirks in the encoding of an AARE and of a block."""

from micropython import const

from ..codec.axdr import Reader
from ..dlms import acse

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..dlms.association import Association
    from ..dlms.server import Channel
    from . import Faults
    from .kind import Kind

_AARE = const(0x61)
_RESULT = const(0xA2)
_USER_INFORMATION = const(0xBE)
_ANNEX_BLOCK = const(126)  # IEC 62056-8-3 A.1


def kinds() -> "list[Kind]":
    from .kind import DLMS, SECURITY, Kind, aarq, blocks

    return [
        Kind("bare_refusal", aarq, (DLMS,)),
        Kind("long_aare_length", aarq, (DLMS,)),
        Kind("aare_trailing_zero", aarq, (DLMS,)),
        Kind("long_block_length", blocks, (DLMS, SECURITY), per_object=True),
        Kind("blocks_of_126", blocks, (DLMS,), always=True),
    ]


class Hooks:
    def __init__(self, faults: "Faults") -> None:
        self._faults = faults
        self._block_size = faults.meter.server.block_size
        faults.hooks["dlms"].before.append(self._size_blocks)
        faults.hooks["dlms"].after.append(self._reword)

    def _size_blocks(self, channel: "Channel", who: "Association | None", apdu: bytes) -> None:
        cut = self._faults.has("blocks_of_126")
        channel.server.block_size = _ANNEX_BLOCK if cut else self._block_size

    def _reword(
        self, channel: "Channel", who: "Association | None", reply: bytes | None
    ) -> bytes | None:
        if reply and reply[0] == _AARE:
            return self._aare(reply)
        return self.block(who, reply) if reply and who and not who.protection else reply

    def _aare(self, apdu: bytes) -> bytes:
        fire = self._faults.fire
        body = acse.unwrap(apdu, _AARE)
        reader, refused = Reader(body), False
        while reader.position < len(body):
            start, tag = reader.position, reader.u8()
            contents = reader.take(reader.length())
            if tag == _RESULT:
                refused = contents[-1] != 0
            elif tag == _USER_INFORMATION and refused and fire("bare_refusal", "the AARE is cut"):
                body = body[:start]
        apdu = acse.wrap(body, _AARE)
        if fire("long_aare_length", "the length takes three bytes"):
            apdu = b"\x61\x82" + len(body).to_bytes(2, "big") + body
        return apdu + b"\0" if fire("aare_trailing_zero", "00 follows the AARE") else apdu

    def block(self, who: "Association", apdu: bytes) -> bytes:
        """A reply as it goes out, or as it is ciphered."""
        fire = self._faults.fire
        # Where a ReadResponse and a GetResponse have the length of their raw data.
        at = 6 if apdu[:3] == b"\x0c\1\2" else 9 if apdu[:2] == b"\xc4\2" else 0
        size = len(apdu) - at - 1
        if at and _ANNEX_BLOCK <= size < 128 and apdu[at] == size:
            if size == _ANNEX_BLOCK:
                fire("blocks_of_126", "a block is cut")
            if len(apdu) < who.room and fire("long_block_length", "the length takes two bytes"):
                return apdu[:at] + b"\x81" + apdu[at:]
        return apdu
