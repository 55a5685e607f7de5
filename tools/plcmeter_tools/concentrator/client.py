"""A small DLMS client: no security or LLS, GET and Read, with block transfer."""

import struct
from typing import Any, Protocol

from plcmeter.cosem import notation
from plcmeter.dlms import axdr

from .initiator import ConversationError

_OID = bytes.fromhex("6085740508")
_LN_CONFORMANCE = bytes.fromhex("001010")  # get, with blocks
_SN_CONFORMANCE = bytes.fromhex("101000")  # read, with blocks
_ACCEPTED = bytes.fromhex("A203020100")


class Link(Protocol):
    max_apdu: int

    def request(self, apdu: bytes) -> bytes: ...


def _ber(tag: int, contents: bytes) -> bytes:
    return bytes((tag,)) + axdr.length(len(contents)) + contents


class Client:
    def __init__(self, link: Link) -> None:
        self._link = link

    def associate(self, short_names: bool = False, password: bytes | None = None) -> None:
        fields = _ber(0xA1, _ber(0x06, _OID + bytes((1, 2 if short_names else 1))))
        if password is not None:
            fields += _ber(0x8A, b"\x07\x80") + _ber(0x8B, _OID + b"\x02\x01")
            fields += _ber(0xAC, _ber(0x80, password))
        initiate = bytes.fromhex("01000000065F1F0400")
        initiate += _SN_CONFORMANCE if short_names else _LN_CONFORMANCE
        initiate += self._link.max_apdu.to_bytes(2, "big")
        aarq = _ber(0x60, fields + _ber(0xBE, _ber(0x04, initiate)))
        reply = self._link.request(aarq)
        for _ in range(3):
            if reply[:1] == b"\x61":
                break
            # If the AARE was lost, the repeated AARQ met an open association.
            self.release()
            reply = self._link.request(aarq)
        if reply[:1] != b"\x61" or reply[13:18] != _ACCEPTED:
            raise ConversationError(f"the association was refused: {reply.hex().upper()}")

    def release(self) -> None:
        self._expect(bytes.fromhex("6203800100"), b"\x63")

    def get(self, class_id: int, obis: str, attribute: int = 2) -> Any:
        request = struct.pack(
            ">3sH6sBx", b"\xc0\x01\xc1", class_id, notation.obis(obis), attribute
        )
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
        reply = self._link.request(request)
        if not reply.startswith(start):
            raise ConversationError(
                f"{request.hex().upper()} was answered with {reply.hex().upper()}"
            )
        return axdr.Reader(reply[len(start) :])
