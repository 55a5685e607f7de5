"""A small DLMS client: GET and Read with block transfer; no security, LLS, or HLS-GMAC."""

import re
import struct
from typing import TYPE_CHECKING, Protocol

from plcmeter.codec import axdr
from plcmeter.cosem import notation

from . import acse
from .ciphering import Ciphering
from .initiator import ConversationError

if TYPE_CHECKING:
    from plcmeter.codec.axdr import Data

_LN_CONFORMANCE = 0x001015  # get with blocks and selective access, action
_SN_CONFORMANCE = 0x101000  # read, with blocks
_REPLY_TO_HLS = bytes.fromhex("C301C1 000F 0000280000FF 01 01")
_DECIPHERING_ERROR = bytes.fromhex("0E010006")
_EXCEPTION = b"\xd8"
_ATTEMPTS = 4
_CODE = re.compile(r"([a-z][\w-]*) \(\d+\)")  # as `explain` shows an enumerated value


class _Repeated(ConversationError):
    """Perhaps the AARE was lost, and the link's repeat met an open association or was a replay."""


def in_words(reply: bytes, with_hex: bool = True) -> str:
    """A refusal in the standard's words."""
    from ..explain import explain  # which imports this package

    fields = [f for top in explain(reply, "apdu").fields for f in top.walk()] if reply else []
    words = ", ".join(code[1] for field in fields if (code := _CODE.fullmatch(field.meaning)))
    shown = reply.hex().upper()
    return f"{words} ({shown})" if words and with_hex else words or shown


class Link(Protocol):
    max_apdu: int

    def request(self, apdu: bytes) -> bytes: ...


class Client:
    """With `ciphering` it uses logical names and HLS-GMAC, and ciphers every request."""

    def __init__(self, link: Link, ciphering: Ciphering | None = None) -> None:
        self._link = link
        self._ciphering = ciphering

    def associate(self, short_names: bool = False, password: bytes | None = None) -> None:
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                self._associate(short_names, password)
                return
            except _Repeated:
                if attempt == _ATTEMPTS:
                    raise
                self.release()

    def _associate(self, short_names: bool, password: bytes | None) -> None:
        ciphering = self._ciphering
        if ciphering:
            # Fresh for each attempt, but not random: a simulated run repeats from its seed.
            password = challenge = struct.pack(">Q", ciphering.counter)
        conformance = _SN_CONFORMANCE if short_names else _LN_CONFORMANCE
        short_names = short_names and not ciphering
        aarq = acse.aarq(conformance, self._link.max_apdu, short_names, password, ciphering)
        reply = self._link.request(aarq)
        aare = acse.fields(reply) if reply[:1] == acse.AARE else {}
        if aare.get(acse.RESULT) != acse.ACCEPTED:
            repeated = not aare or (ciphering and reply.endswith(_DECIPHERING_ERROR))
            error = _Repeated if repeated else ConversationError
            raise error(f"the association was refused: {in_words(reply)}")
        if ciphering:
            ciphering.server_title = aare[acse.SERVER_TITLE][2:]
            proof = ciphering.prove(aare[acse.CHALLENGE][2:])
            request = _REPLY_TO_HLS + acse.tlv(axdr.OCTETS, proof)
            answer = self._expect(request, bytes.fromhex("C701C1 00 01 00"))
            ciphering.verify(challenge, axdr.decode(answer.rest()))

    def release(self) -> None:
        self._expect(bytes.fromhex("6203800100"), b"\x63")

    def get(self, class_id: int, obis: str, attribute: int = 2, access: bytes = b"") -> "Data":
        """`access` is a selector and its encoded parameters."""
        request = struct.pack(">3sH6sB", b"\xc0\x01\xc1", class_id, notation.obis(obis), attribute)
        request += bytes((bool(access),)) + access
        data = b""
        while True:
            reader = self._expect(request, b"\xc4")
            normal = reader.take(2)[0] == 1
            last, number = (True, b"") if normal else (bool(reader.u8()), reader.take(4))
            if reader.u8():
                result = reader.u8()
                name = in_words(b"\xc4\1\xc1\1" + bytes((result,)), False)
                raise ConversationError(
                    f"GET {obis} failed with data-access-result {result}: {name}"
                )
            data += reader.rest() if normal else reader.take(reader.length())
            if last:
                return axdr.decode(data)
            request = b"\xc0\x02\xc1" + number

    def read(self, short_name: int) -> "Data":
        result = self._expect(b"\x05\x01\x02" + short_name.to_bytes(2, "big"), b"\x0c\x01").rest()
        blocks = b""
        while result[:1] == b"\x02":
            reader = axdr.Reader(result[1:])
            last, number = reader.u8(), reader.take(2)
            blocks += reader.take(reader.length())
            if last:
                result = blocks[1:]
                break
            result = self._expect(b"\x05\x01\x05" + number, b"\x0c\x01").rest()
        if result[:1] != b"\x00":
            why = in_words(b"\x0c\1" + result)
            raise ConversationError(f"Read {short_name:04X} failed: {why}")
        return axdr.decode(result[1:])

    def _expect(self, request: bytes, start: bytes) -> axdr.Reader:
        if self._ciphering and request[0] & 0x80:
            for _ in range(_ATTEMPTS):
                reply = self._link.request(self._ciphering.protect(request))
                if reply[:1] != _EXCEPTION:  # else the link repeated it, which is a replay
                    break
            reply = self._ciphering.unprotect(reply)
        else:
            reply = self._link.request(request)
        if not reply.startswith(start):
            raise ConversationError(f"{request.hex().upper()} was answered with {in_words(reply)}")
        return axdr.Reader(reply[len(start) :])
