"""The client's end of each of the board's links. `request` gives the APDUs that answer one."""

import select
import socket
import struct
from collections.abc import Callable

from plcmeter.link import hdlc_frame, mac_frame
from plcmeter.link.hdlc_frame import DISC, LLC_COMMAND, POLL, RR, SNRM, UA, HdlcFrame

from .board import CLIENT_TITLE, Board, check

LINKS = ("uart", "tcp", "udp", "line", "line-hdlc")
INITIATOR = 0xC00

_TURN = 320  # ms for two of the ports' turns, which come once a slot


def over_uart(board: Board, data: bytes) -> list[bytes]:
    piece = output = bytes.fromhex(board("uart", data.hex()))
    while len(piece) == 1024:
        piece = bytes.fromhex(board("uart_output"))
        output += piece
    frames = []
    while output:
        size = (int.from_bytes(output[1:3], "big") & 0x7FF) + 2
        frames.append(output[:size])
        output = output[size:]
    return frames


def over_line(board: Board, sdu: bytes, source: int = INITIATOR, address: int = 1) -> list[bytes]:
    """The SDUs that answer one, through the modem both ways. No SDU only listens."""
    frame = mac_frame.MacFrame(source, address, sdu).emit() if sdu else b""
    heard = b"".join(bytes.fromhex(p)[2:] for p in board("send", mac_frame.split(frame).hex()))
    sdus = []
    while heard:
        size = 36 * (b"\x6c\x3a\x56\x71\x1d\x4b\x27".index(heard[0]) + 1)
        sdus.append(mac_frame.parse(heard[:size]).sdu)
        heard = heard[size:]
    return sdus


def register(board: Board) -> None:
    """Give the meter address 1, and lock it to the initiator's grid."""
    entry = b"\1" + board.config["system_title"] + b"\0\1"
    over_line(board, b"\x90\0\1\x1c" + CLIENT_TITLE + entry, address=0xFFF)


class Link:
    max_apdu = 1024

    def request(self, apdu: bytes) -> list[bytes]:
        raise NotImplementedError

    def settle(self) -> list[bytes]:
        """What is still to come after a request that met a hardship."""
        raise NotImplementedError

    def close(self) -> None:
        pass


class Connectionless(Link):
    max_apdu = 239

    def __init__(self, board: Board, client: int, source: int = INITIATOR) -> None:
        self.board, self.client, self.source = board, client, source

    def request(self, apdu: bytes) -> list[bytes]:
        return self._exchange(bytes((0x90, 1, self.client)) + apdu)

    def settle(self) -> list[bytes]:
        return self._exchange(b"")

    def _exchange(self, sdu: bytes) -> list[bytes]:
        replies = over_line(self.board, sdu, self.source)
        check(all(r[:3] == bytes((0x90, self.client, 1)) for r in replies), "bad LLC header")
        return [reply[3:] for reply in replies]


class Wrapper(Link):
    def __init__(self, board: Board, client: int, udp: bool = False) -> None:
        self.board, self.client = board, client
        self.socket = socket.socket(type=socket.SOCK_DGRAM if udp else socket.SOCK_STREAM)
        board.sockets.append(self.socket)
        self.socket.connect(("127.0.0.1", board.port))
        self.closed = False
        if not udp:
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            board("wait", _TURN)

    def request(self, apdu: bytes) -> list[bytes]:
        self.socket.sendall(struct.pack(">4H", 1, self.client, 1, len(apdu)) + apdu)
        self.board("turn")
        return self.collect(0) or self.collect(60) or self.collect(_TURN)

    def settle(self) -> list[bytes]:
        return self.collect(1100)

    def collect(self, milliseconds: int) -> list[bytes]:
        self.board("wait", milliseconds)
        data = b""
        while not self.closed and select.select([self.socket], [], [], 0)[0]:
            try:
                piece = self.socket.recv(65536)
            except ConnectionResetError:
                piece = b""
            self.closed = not piece
            data += piece
        apdus = []
        while data:
            *header, size = struct.unpack_from(">4H", data)
            check(header == [1, 1, self.client] and len(data) >= 8 + size, "bad wrapper")
            apdus.append(data[8 : 8 + size])
            data = data[8 + size :]
        return apdus

    def close(self) -> None:
        self.board.sockets.remove(self.socket)
        self.socket.close()


class Hdlc(Link):
    """A primary station with a window of one, which polls when it has heard nothing."""

    def __init__(self, carry: Callable[[bytes], list[bytes]], client: int) -> None:
        self.carry = carry
        self._addresses = hdlc_frame.join_address(1, 17), hdlc_frame.join_address(client)
        self._vs = self._vr = 0
        self.connected = [frame.kind() for frame in self.command(SNRM)] == [UA]

    def command(self, control: int, info: bytes = b"", more: bool = False) -> list[HdlcFrame]:
        frame = HdlcFrame(*self._addresses, control | POLL, info, more)
        return [hdlc_frame.parse(data) for data in self.carry(frame.emit())]

    def segment(self, info: bytes, more: bool) -> list[HdlcFrame]:
        for _ in range(3):
            frames = self.command(self._vr << 5 | self._vs << 1, info, more) or self._poll()
            check(frames[-1].kind() in (0, RR), f"an I frame got {frames[-1]}")
            if frames[-1].control >> 5 == (self._vs + 1) % 8:
                break
        check(frames[-1].control >> 5 == (self._vs + 1) % 8, "an I frame is not acknowledged")
        self._vs = (self._vs + 1) % 8
        return frames

    def request(self, apdu: bytes) -> list[bytes]:
        rest = LLC_COMMAND + apdu
        while len(rest) > 128:
            self.segment(rest[:128], True)
            rest = rest[128:]
        return self._gather(self.segment(rest, False))

    def settle(self) -> list[bytes]:
        return self._gather(self._poll())

    def _poll(self) -> list[HdlcFrame]:
        frames = self.command(self._vr << 5 | RR) or self.command(self._vr << 5 | RR)
        check(frames, "no answer to a poll")
        return frames

    def _gather(self, frames: list[HdlcFrame]) -> list[bytes]:
        apdus, joined = [], b""
        while not frames[-1].kind():
            frame = frames[-1]
            check(frame.control >> 1 & 7 == self._vr, f"{frame} is out of sequence")
            self._vr = (self._vr + 1) % 8
            joined += frame.info
            if not frame.segmented:
                check(joined[:3] == hdlc_frame.LLC_RESPONSE, "bad LLC header")
                apdus.append(joined[3:])
                joined = b""
                if apdus[-1][0] != 0xE0 or not apdus[-1][1] & 0x40:  # no more are streamed
                    break
            frames = self._poll()
        check(not joined, "a reply stopped between segments")
        return apdus

    def close(self) -> None:
        self.command(DISC)


def connect(board: Board, name: str, client: int) -> Link:
    if name == "line":
        return Connectionless(board, client)
    if name in ("tcp", "udp"):
        return Wrapper(board, client, name == "udp")
    carry = over_uart if name == "uart" else over_line
    link = Hdlc(lambda data: carry(board, data), client)
    check(link.connected, "SNRM is refused")
    return link
