"""A small DLMS client: GET and Read with block transfer; no security, LLS, or HLS-GMAC."""

import struct
from typing import Any, Protocol

from plcmeter.codec import axdr
from plcmeter.cosem import notation

from .ciphering import Ciphering
from .initiator import ConversationError

_OID = bytes.fromhex("6085740508")
_LN_CONFORMANCE = bytes.fromhex("001015")  # get with blocks and selective access, action
_SN_CONFORMANCE = bytes.fromhex("101000")  # read, with blocks
_ACCEPTED = bytes.fromhex("020100")
_REPLY_TO_HLS = bytes.fromhex("C301C1 000F 0000280000FF 01 01")
_DECIPHERING_ERROR = bytes.fromhex("0E010006")
_EXCEPTION = b"\xd8"
_ATTEMPTS = 4


class _Repeated(ConversationError):
    """Perhaps the AARE was lost, and the link's repeat met an open association or was a replay."""


class Link(Protocol):
    max_apdu: int

    def request(self, apdu: bytes) -> bytes: ...


def _ber(tag: int, contents: bytes) -> bytes:
    return bytes((tag,)) + axdr.length(len(contents)) + contents


def _fields(apdu: bytes) -> dict[int, bytes]:
    reader = axdr.Reader(apdu[1:])
    end = reader.length() + reader.position
    fields = {}
    while reader.position < end:
        tag = reader.u8()
        fields[tag] = reader.take(reader.length())
    return fields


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
        fields = _ber(0xA1, _ber(0x06, _OID + bytes((1, 3 if ciphering else 1 + short_names))))
        initiate = bytes.fromhex("01000000065F1F0400")
        initiate += _SN_CONFORMANCE if short_names else _LN_CONFORMANCE
        initiate += self._link.max_apdu.to_bytes(2, "big")
        # Fresh for each attempt, but not random, so that a simulated run repeats from its seed.
        challenge = struct.pack(">Q", ciphering.counter if ciphering else 0)
        if ciphering:
            fields += _ber(0xA6, _ber(0x04, ciphering.title.ljust(8, b"\0")))
            initiate, password = ciphering.protect(initiate), challenge
        if password is not None:
            fields += _ber(0x8A, b"\x07\x80") + _ber(
                0x8B, _OID + bytes((2, 5 if ciphering else 1))
            )
            fields += _ber(0xAC, _ber(0x80, password))
        reply = self._link.request(_ber(0x60, fields + _ber(0xBE, _ber(0x04, initiate))))
        aare = _fields(reply) if reply[:1] == b"\x61" else {}
        if aare.get(0xA2) != _ACCEPTED:
            repeated = not aare or (ciphering and reply.endswith(_DECIPHERING_ERROR))
            error = _Repeated if repeated else ConversationError
            raise error(f"the association was refused: {reply.hex().upper()}")
        if ciphering:
            ciphering.server_title = aare[0xA4][2:]
            request = _REPLY_TO_HLS + _ber(axdr.OCTETS, ciphering.prove(aare[0xAA][2:]))
            answer = self._expect(request, bytes.fromhex("C701C1 00 01 00"))
            ciphering.verify(challenge, axdr.decode(answer.rest()))

    def release(self) -> None:
        self._expect(bytes.fromhex("6203800100"), b"\x63")

    def get(self, class_id: int, obis: str, attribute: int = 2, access: bytes = b"") -> Any:
        """`access` is a selector and its encoded parameters."""
        request = struct.pack(">3sH6sB", b"\xc0\x01\xc1", class_id, notation.obis(obis), attribute)
        request += bytes((bool(access),)) + access
        data = b""
        while True:
            reader = self._expect(request, b"\xc4")
            normal = reader.take(2)[0] == 1
            last, number = (True, b"") if normal else (bool(reader.u8()), reader.take(4))
            if reader.u8():
                raise ConversationError(f"GET {obis} failed with data-access-result {reader.u8()}")
            data += reader.rest() if normal else reader.take(reader.length())
            if last:
                return axdr.decode(data)
            request = b"\xc0\x02\xc1" + number

    def read(self, short_name: int) -> Any:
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
            raise ConversationError(f"Read {short_name:04X} failed: {result.hex().upper()}")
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
            raise ConversationError(
                f"{request.hex().upper()} was answered with {reply.hex().upper()}"
            )
        return axdr.Reader(reply[len(start) :])
