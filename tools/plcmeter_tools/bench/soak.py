"""Mixed requests to the board's code on the real MicroPython, while its counters wrap.

Every reply is checked, and the heap is measured in the same state after each round.
"""

import datetime
import random
import struct
import time
from collections import Counter
from collections.abc import Callable, Iterator

from plcmeter.codec import axdr

from ..concentrator.acse import tlv
from ..inputs import UserError
from .figures import Row
from .unix_board import client as names
from .unix_board.board import (
    CIPHERED,
    FREE_FOR_OBJECTS,
    MANAGER,
    PUBLIC,
    READER,
    Board,
    CheckError,
    check,
)
from .unix_board.client import Client, H, Keyring, entries
from .unix_board.links import Hdlc, over_line, over_uart, register

# The collector is conservative, and stored numbers gain digits.
TOLERANCE = 1024
COUNTERS = "milliseconds", "microseconds", "samples", "chips"
# Link, client, short names, general blocks, and its share of the turns.
_CLIENTS = (
    ("uart", CIPHERED, False, False, 12),
    ("uart", MANAGER, True, False, 12),
    ("uart", READER, False, True, 4),
    ("tcp", CIPHERED, True, False, 12),
    ("tcp", MANAGER, False, False, 12),
    ("tcp", CIPHERED, False, True, 4),
    ("udp", PUBLIC, False, False, 8),
    ("udp", READER, True, False, 12),
    ("udp", CIPHERED, False, False, 12),
    ("line", CIPHERED, False, False, 2),
    ("line", READER, True, False, 2),
    ("line-hdlc", MANAGER, False, False, 1),
    ("line-hdlc", CIPHERED, True, False, 1),
)
_MANAGERS = MANAGER, CIPHERED
_DENIED = 3
_TURNS_PER_WRAP = 150
# The second relay. The first switches the load, and so would push its rows out of the profile.
_RELAY = H("0046 000160030AFF 02"), 0x9508
_DISCONNECT = H("0046 000160030AFF 01"), 0x9520
_RECONNECT = H("0046 000160030AFF 02"), 0x9528


def _seconds(result: bytes) -> float:
    year, month, day, _, hour, minute, second, _, zone = struct.unpack(">H7Bh", result[3:14])
    local = datetime.datetime(year, month, day, hour, minute, second, tzinfo=datetime.UTC)
    return float(local.timestamp() + 60 * zone)


class Soak:
    def __init__(self, board: Board, seed: int) -> None:
        self.board = board
        self.chance = random.Random(seed)
        self.keys = Keyring(board)
        self.wraps: Counter[str] = Counter()
        self._turns = 0
        self._counters = [0] * len(COUNTERS)
        register(board)
        self.clients = [Client(board, self.keys, *row[:4]).associate() for row in _CLIENTS]
        self._last_turn = dict.fromkeys(self.clients, board.seconds)
        first = self.clients[0]
        self._text = H("0A00")
        self._closed = True
        self._start = _seconds(first.get(names.CLOCK)) - board.seconds
        self._objects = {client: client.get(names.OBJECTS) for client in self.clients[3:9]}
        for _ in range(32):  # The event log grows until it is full.
            self._switch(first)
        self._visit_all()

    def requests(self, link: str = "") -> int:
        return sum(each.requests for each in self.clients if each.link_name.startswith(link))

    def run(self, requests: int, rounds: int) -> list[int]:
        """The free heap before and after each round. Raises CheckError if it shrinks."""
        free = [self.round(300)]  # Tables and queues reach their full size.
        for _ in range(rounds):
            free.append(self.round(requests // rounds))
            check(free[0] - free[-1] <= TOLERANCE, f"the free heap shrinks: {free}")
        return free

    def round(self, requests: int) -> int:
        """Send at least so many. Returns the heap that is then free."""
        end = self.requests() + requests
        while self.requests() < end:
            if self._turns % _TURNS_PER_WRAP == 0:
                self._wrap()
            self._turns += 1
            self._turn(self.chance.choices(self.clients, [row[4] for row in _CLIENTS])[0])
        self.board("trace", False)
        self._write(self.clients[0], 20)
        for client in self.clients:
            self._again(client)
        self._visit_all()
        self._watch()
        return int(self.board("free"))

    def _visit_all(self) -> None:
        for client in self.clients:
            self._clock(client)
            self._last_turn[client] = self.board.seconds

    def _turn(self, client: Client) -> None:
        kinds, weights = zip(*_KINDS, strict=True)
        self.chance.choices(kinds, weights)[0](self, client)
        self._last_turn[client] = self.board.seconds
        # HDLC and UDP forget a client that stays away.
        for each in self.clients:
            if self.board.seconds - self._last_turn[each] > 60:
                self._clock(each)
                self._last_turn[each] = self.board.seconds

    def _wrap(self) -> None:
        """Let every counter wrap at some point of a few exchanges through the modem."""
        self._watch()
        self.board("trace", self.chance.random() < 0.2)
        self.board("wind", self.chance.randrange(1, 1200))
        self._counters = self.board("status")["counters"]
        client = self.chance.choice(self.clients[-4:])
        for _ in range(20):
            self._clock(client)
            self._watch()
            if max(self._counters) < 1 << 23:
                return
        raise CheckError(f"the counters stand at {self._counters} and have not wrapped")

    def _watch(self) -> None:
        status = self.board("status")
        for name, before, now in zip(COUNTERS, self._counters, status["counters"], strict=True):
            self.wraps[name] += now < before
        self._counters = status["counters"]
        troubles = [status[name] for name in ("errors", "escaped", "late", "overruns")]
        check(not any(troubles) and status["worst_offset"] < 16, f"the board reports {status}")

    def _expect(self, client: Client, got: object, expected: object) -> None:
        check(got == expected, f"at {self.board.seconds} s, {client} got {got!r}: {expected!r}?")

    def _readable(self, client: Client, value: bytes) -> bytes:
        return bytes((1, _DENIED)) if client.client == PUBLIC else b"\0" + value

    def _clock(self, client: Client) -> None:
        before = self.board.seconds
        shown = _seconds(client.get(names.CLOCK)) - self._start
        check(before - 2 < shown < self.board.seconds + 2, f"at {before} s it is {shown} s")

    def _read(self, client: Client) -> None:
        self._expect(client, client.get(names.TEXT), self._readable(client, self._text))

    def _list(self, client: Client) -> None:
        items = self.chance.choices([names.TEXT, names.MISSING], k=self.chance.randint(2, 6))
        results = {names.TEXT: self._readable(client, self._text), names.MISSING: b"\1\4"}
        self._expect(client, client.get(*items), b"".join(results[item] for item in items))

    def _rows(self, client: Client) -> None:
        first, count = self.chance.randint(1, 2000), self.chance.randint(1, 30)
        result = client.get(names.PROFILE, selection=entries(first, first + count - 1))
        if client.client == PUBLIC:
            self._expect(client, result, bytes((1, _DENIED)))
            return
        rows = axdr.decode(result[1:])
        times = [_seconds(bytes(3) + row[0]) for row in rows]
        self._expect(client, times, [times[0] + 900 * i for i in range(count)])
        self._expect(client, [row[1] for row in rows], sorted(sum(row[2:]) for row in rows))

    def _object_list(self, client: Client) -> None:
        if client in self._objects:
            self._expect(client, client.get(names.OBJECTS), self._objects[client])

    def _write(self, client: Client, size: int = 0) -> None:
        size = size or self.chance.choice([1, 10, 40, 150, 700])
        value = tlv(10, self.chance.randbytes(size).hex()[:size].encode())
        allowed = client.client in _MANAGERS
        self._expect(client, client.set(names.TEXT, value), 0 if allowed else _DENIED)
        if allowed:
            self._text = value

    def _switch(self, client: Client) -> None:
        allowed = client.client in _MANAGERS
        result = client.invoke(_DISCONNECT if self._closed else _RECONNECT)
        self._expect(client, result, 0 if allowed else _DENIED)
        self._closed ^= allowed
        expected = self._readable(client, bytes((3, self._closed)))
        self._expect(client, client.get(_RELAY), expected)

    def _again(self, client: Client) -> None:
        client.release()
        refusal = H("0E050201" if client.short else "D80101")
        self._expect(client, client.send(client.get_request(names.TEXT)), [refusal])
        if client.client in (READER, MANAGER):
            aare = b"".join(client.send(client.aarq(b"wrong")))
            check(H("A203020101A305A10302010D") in aare, f"a wrong password got {aare.hex()}")
        if client.link_name != "udp":
            client.reconnect()
        client.associate()

    def _malformed(self, client: Client) -> None:
        get = client.get_request(names.TEXT)
        deep = client.set_request(names.ANYTHING, b"\1\1" * 9 + b"\0")
        long_list = H("05820101" if client.short else "C003C1820101")
        request, error = self.chance.choice(
            [
                (get[: self.chance.randrange(3, len(get))], "0E050300"),
                (get + b"\0", "0E050300"),
                (deep, "0E060300"),
                (long_list, "0E050301"),
            ]
        )
        self._expect(client, client.ask(request), H(error if client.short else "D80103"))

    def _forged(self, client: Client) -> None:
        request = self.keys.protect(client.get_request(names.MISSING))
        error = "0E050006" if client.ciphered else "0E050004"
        if client.ciphered and self.chance.random() < 0.5:  # a replay
            self._expect(client, client.unprotect(client.send(request)[0])[-2:], b"\1\4")
        else:
            request = request[:-1] + bytes((request[-1] ^ 1,))
        self._expect(client, client.send(request), [H(error if client.short else "D80101")])

    def _noise(self, client: Client) -> None:
        noise = self.chance.randbytes(self.chance.randint(1, 40))
        if client.link_name.startswith("line"):
            self._expect(client, over_line(self.board, b"\x91" + noise), [])
        elif isinstance(client.link, Hdlc):
            # An unfinished frame, which only the inter-octet timeout ends.
            self._expect(client, over_uart(self.board, b"\x7e\xa7\xff" + noise), [])
            self.board("wait", 260)
        else:
            error = H("D80101" if client.ciphered else "D80202")
            self._expect(client, client.send(b"\x77" + noise), [error])


_KINDS: tuple[tuple[Callable[[Soak, Client], None], float], ...] = (
    (Soak._clock, 25),
    (Soak._read, 25),
    (Soak._list, 10),
    (Soak._rows, 5),
    (Soak._object_list, 0.5),
    (Soak._write, 10),
    (Soak._switch, 2),
    (Soak._again, 2),
    (Soak._malformed, 10),
    (Soak._forged, 6),
    (Soak._noise, 4),
)


def measure(seed: int, requests: int = 100_000) -> Iterator[Row]:
    began = time.perf_counter()
    try:
        with Board(FREE_FOR_OBJECTS) as board:
            soak = Soak(board, seed)
            free = soak.run(requests, 20)
    except CheckError as error:
        raise UserError(f"the soak failed: {error}") from None
    yield Row("requests, each reply checked", soak.requests())
    yield Row("... through the modem", soak.requests("line"))
    yield Row("ciphered replies and proofs", soak.keys.opened)
    for name in COUNTERS:
        yield Row(f"wraps of the count of {name}", soak.wraps[name])
    for name, value in ("start", free[0]), ("middle", free[10]), ("end", free[-1]):
        yield Row(f"heap free at the {name}", value, "bytes")
    yield Row("heap free, least of 21 times", min(free), "bytes")
    yield Row("simulated time", board.seconds / 3600, "h")
    yield Row("wall time", time.perf_counter() - began, "s")
