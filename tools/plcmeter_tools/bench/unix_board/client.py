"""A client that can send anything, and that watches the meter's frame counters."""

import struct

from plcmeter.codec.axdr import Reader, length

from ...concentrator import acse
from ...concentrator.acse import tlv
from ...concentrator.ciphering import Ciphering
from .board import CIPHERED, CLIENT_TITLE, PASSWORD, PUBLIC, Board, RefusedError, check
from .links import Link, connect

H = bytes.fromhex
# Class, logical name and attribute; and the short name of that attribute.
CLOCK = H("0008 0000010000FF 02"), 0x1C88
TEXT = H("0001 0000600101FF 02"), 0x9008
ANYTHING = H("0001 0000600102FF 02"), 0x9108
PROFILE = H("0007 0100630100FF 02"), 0x9208
OBJECTS = H("000F 0000280000FF 02"), 0xFA08
MISSING = H("0001 0000606363FF 02"), 0x0008
EVENTS = H("0007 0000636200FF 02"), 0x9308
RELAY = H("0046 000060030AFF 02"), 0x9408
# The relay's methods.
DISCONNECT = H("0046 000060030AFF 01"), 0x9420
RECONNECT = H("0046 000060030AFF 02"), 0x9428
Name = tuple[bytes, int]

# Silence, ExceptionResponse, ConfirmedServiceError, and the abort of general blocks.
_FAILURES = b"", b"\xd8", b"\x0e", b"\xe0"
_CHALLENGE = b"K56iVagY"
_NO_NOTIFICATIONS = 0xFFFE7D
_GENERAL_BLOCKS = 0x200000


def entries(first: int, last: int) -> bytes:
    """Selective access to some rows of a profile."""
    return struct.pack(">BBBBIBIBHBH", 2, 2, 4, 6, first, 6, last, 18, 1, 18, 0)


def general_block(control: int, number: int, acknowledged: int, data: bytes = b"") -> bytes:
    return struct.pack(">BBHH", 0xE0, control, number, acknowledged) + length(len(data)) + data


class Keyring(Ciphering):
    """One for all the clients of a board. Each counter that the meter uses must be higher."""

    highest = -1
    opened = 0

    def __init__(self, board: Board) -> None:
        keys = board.config["security"]
        super().__init__(CLIENT_TITLE, keys["encryption_key"], keys["authentication_key"])
        self.server_title = board.config["system_title"]

    def _open(self, sealed: bytes, associated: bytes) -> bytes:
        counter = int.from_bytes(sealed[1:5], "big")
        check(counter > self.highest, f"frame counter {counter} came after {self.highest}")
        self.highest = counter
        self.opened += 1
        return super()._open(sealed, associated)


class Client:
    """If `general`, it sends its requests in general blocks, and so gets its replies in them."""

    def __init__(
        self,
        board: Board,
        keys: Keyring,
        link: str,
        client: int,
        short: bool = False,
        general: bool = False,
    ) -> None:
        self.board, self.keys, self.link_name = board, keys, link
        self.client, self.short, self.general = client, short, general
        self.ciphered = client == CIPHERED
        self.link: Link = connect(board, link, client)
        self.requests = 0

    def __str__(self) -> str:
        return f"client {self.client} by {'SN' if self.short else 'LN'} on {self.link_name}"

    def reconnect(self) -> None:
        self.link.close()
        self.link = connect(self.board, self.link_name, self.client)

    def send(self, apdu: bytes) -> list[bytes]:
        self.requests += 1
        return self.link.request(apdu)

    def aarq(self, password: bytes = PASSWORD) -> bytes:
        conformance = _NO_NOTIFICATIONS & ~(0 if self.general else _GENERAL_BLOCKS)
        if self.ciphered:
            return acse.aarq(conformance, 512, self.short, _CHALLENGE, self.keys)
        return acse.aarq(conformance, 512, self.short, None if self.client == PUBLIC else password)

    def served(self, reply: bytes) -> bytes:
        if reply[:1] in _FAILURES:
            raise RefusedError(f"{self} got {reply.hex() or 'no reply'}")
        return reply

    def associate(self) -> "Client":
        aare = self.served(b"".join(self.send(self.aarq())))
        check(H("A203020100") in aare, f"{self} is not accepted: {aare.hex()}")
        if self.ciphered:
            fields = acse.fields(aare)
            self.keys.unprotect(fields[acse.USER_INFORMATION][2:])
            proof = tlv(9, self.keys.prove(fields[acse.CHALLENGE][2:]))
            head = "050104FA5800" if self.short else "C301C1 000F0000280000FF 0101"
            # The meter's proof has a counter of its own, from before that of the reply.
            highest, reply = self.keys.highest, self.served(self.ask(H(head) + proof))
            if len(reply) < 17:
                raise RefusedError(f"{self} does not pass HLS: {reply.hex()}")
            highest, self.keys.highest = self.keys.highest, highest
            self.keys.verify(_CHALLENGE, reply[-17:])
            check(self.keys.highest < highest, "HLS and its reply share a frame counter")
            self.keys.highest = highest
        return self

    def release(self) -> None:
        rlre = self.served(b"".join(self.send(H("6203800100"))))
        check(rlre == H("6303800100"), f"{self} is not released")

    def protect(self, apdu: bytes) -> bytes:
        return self.keys.protect(apdu) if self.ciphered else apdu

    def unprotect(self, apdu: bytes) -> bytes:
        """Error APDUs may come in plain."""
        if not self.ciphered or apdu[:1] in _FAILURES:
            return apdu
        if apdu[0] == 0xDB:  # general ciphering, whose title is left out here
            apdu = apdu[9:]
        return self.keys.unprotect(apdu)

    def ask(self, apdu: bytes) -> bytes:
        """The reply in plain; empty if there is none."""
        apdu = self.protect(apdu)
        if self.general:
            return self.unprotect(self._in_general_blocks(apdu))
        replies = self.send(apdu)
        check(len(replies) < 2, f"{self} got {len(replies)} replies")
        return self.unprotect(b"".join(replies))

    def _in_general_blocks(self, apdu: bytes) -> bytes:
        pieces = [apdu[i : i + 200] for i in range(0, len(apdu), 200)]
        number = heard = 0
        joined = b""
        while True:
            number += 1
            piece = pieces.pop(0) if pieces else b""
            blocks = self.send(general_block(3 if pieces else 0x83, number, heard, piece))
            if not blocks:
                return b""
            for block in blocks:
                if block[0] != 0xE0 or block[2:4] == b"\0\0":  # refused, or aborted
                    return block
                heard += 1
                check(block[2:4] == heard.to_bytes(2, "big"), "a general block is missing")
                reader = Reader(block[6:])
                joined += reader.take(reader.length())
            if not pieces and block[1] & 0x80:
                self.send(general_block(0x83, number + 1, heard))
                return joined

    def get_request(self, *names: Name, selection: bytes = b"") -> bytes:
        if self.short:
            items = [struct.pack(">BH", 4 if selection else 2, name[1]) for name in names]
            return b"\5" + length(len(names)) + b"".join(item + selection for item in items)
        head = H("C001C1") if len(names) == 1 else H("C003C1") + length(len(names))
        tail = b"\1" + selection if selection else b"\0"
        return head + b"".join(name[0] + tail for name in names)

    def set_request(self, name: Name, value: bytes) -> bytes:
        if self.short:
            return struct.pack(">BBBHB", 6, 1, 2, name[1], 1) + value
        return H("C101C1") + name[0] + b"\0" + value

    def get(self, *names: Name, selection: bytes = b"") -> bytes:
        """Each result in turn, joined from any blocks: 00 and Data, or 01 and a code."""
        reply = self.served(self.ask(self.get_request(*names, selection=selection)))
        head, width = (H("0C0102"), 2) if self.short else (H("C402C1"), 4)
        listed = self.short or len(names) > 1
        if not reply.startswith(head):
            check(reply[:1] == head[:1], f"{self} got {reply.hex() or 'no reply'}")
            joined = reply[1 if self.short else 3 :]
        else:
            joined = b"" if listed else b"\0"
            for count in range(1, 1 << 16):
                number = count.to_bytes(width, "big")
                if reply[:3] == H("0C0101") or reply[:3] + reply[8:9] == H("C402C101"):
                    raise RefusedError(f"{self} got {reply.hex()}")
                check(reply[:3] + reply[4 : 4 + width] == head + number, f"got {reply.hex()}")
                reader = Reader(reply[6 if self.short else 9 :])
                joined += reader.take(reader.length())
                if reply[3]:
                    break
                reply = self.served(self.ask(H("050105" if self.short else "C002C1") + number))
        return joined.removeprefix(length(len(names))) if listed else joined

    def set(self, name: Name, value: bytes) -> int:
        """The result. A long value goes in blocks."""
        request = self.set_request(name, value)
        if self.general or len(request) < 200:
            reply = self.ask(request)
        else:
            data = request[1:] if self.short else value
            for start in range(0, len(data), 180):
                last, number = start + 180 >= len(data), start // 180 + 1
                reply = self.ask(self.set_block(name, last, number, data[start : start + 180]))
                if not reply.startswith(H("0D0102" if self.short else "C502")):
                    break
        check(self.served(reply)[0] in (0x0D, 0xC5), f"{self} got {reply.hex()}")
        return reply[-1] if self.short else reply[3]

    def invoke(self, name: Name) -> int:
        """The result of a method whose parameter is the integer 0."""
        if self.short:
            return self.set(name, H("0F00"))
        reply = self.served(self.ask(H("C301C1") + name[0] + H("01 0F00")))
        check(reply[:3] == H("C701C1"), f"{self} got {reply.hex()}")
        return reply[3]

    def set_block(self, name: Name, last: bool, number: int, raw: bytes) -> bytes:
        if self.short:
            return struct.pack(">BBBBHB", 6, 1, 7, last, number, 1) + tlv(9, raw)
        head = H("C102C1") + name[0] + b"\0" if number == 1 else H("C103C1")
        return head + struct.pack(">BI", last, number) + length(len(raw)) + raw
