"""What the worst refusals cost on the real MicroPython, with the heap that a Pico has free."""

import statistics
from collections.abc import Iterator
from dataclasses import dataclass

from plcmeter.codec.axdr import length

from ..concentrator.acse import tlv
from ..inputs import UserError
from .figures import Row
from .unix_board.board import MANAGER, Board, CheckError, check
from .unix_board.client import ANYTHING, Client, H, Keyring, general_block

_SET = H("C101C1") + ANYTHING[0] + b"\0"
_HUGE = H("84 FFFFFFFF")
_REFUSED = H("D80103")


@dataclass(frozen=True)
class Case:
    """`reason` is in the trace."""

    name: str
    request: bytes
    reason: str
    reply: bytes = _REFUSED


def _compact(description: bytes, contents: bytes) -> bytes:
    return _SET + b"\x13" + description + length(len(contents)) + contents


# What these declare is far past a limit. None of it is looked at, let alone allocated.
DECLARED = (
    Case("a string of 4 GB", _SET + b"\x09" + _HUGE + bytes(1000), "cut short"),
    Case("a bit string of 4 Gbit", _SET + b"\x04" + _HUGE + bytes(1000), "cut short"),
    Case("an array of 2^32 elements", _SET + b"\x01" + _HUGE + bytes(1000), "cut short"),
    Case("a length of 127 bytes", _SET + b"\x09\xff" + bytes(1000), "bad length"),
    Case("a list of 2^32 items", H("C003C1") + _HUGE + bytes(1000), "a list has"),
    Case("arrays 500 deep", _SET + b"\1\1" * 500 + b"\0", "nested deeper"),
    Case("a compact array 300 deep", _compact(b"\1\0\1" * 300 + b"\x11", b"\0"), "nested deeper"),
    Case("a compact array of 2^112 nulls", _compact(b"\1\xff\xff" * 7 + b"\0", b"\0"), "empty"),
    Case("a SET block of 4 GB", H("C103C1 00 00000001") + _HUGE + bytes(1000), "cut short"),
    Case("a general block of 4 GB", H("E083 0001 0000") + _HUGE + bytes(1000), "cut short"),
    Case(
        "general block 65,535",
        general_block(3, 0xFFFF, 0, bytes(1000)),
        "window",
        H("E080") + bytes(5),
    ),
    Case("an RLRQ field of 4 GB", tlv(0x62, b"\xbe" + _HUGE + bytes(1000)), "cut short", b""),
    Case("a request past max_pdu", _SET + tlv(9, bytes(1008)), "a request of 1025", H("D80103")),
)
# These show their fault only well into their `max_pdu` bytes.
LATE = (
    Case("a compact array of 8,000 items", _compact(b"\2\1" * 7 + b"\x11", bytes(990)), "empty"),
    Case("1,000 elements, then a bad one", _SET + H("018203E9") + bytes(1000) + b"\7", "unknown"),
    Case("500 arrays, then a bad one", _SET + H("018201F5") + b"\1\0" * 500 + b"\7", "unknown"),
    Case(
        "1,000 types, then a bad one",
        _compact(H("028203E9") + bytes(1000) + b"\7", b""),
        "unknown",
    ),
    Case(
        "a compact array of 2,000 items",
        _compact(b"\2\1\x11", bytes(1000)) + b"\0",
        "left over",
    ),
)


def refuse(client: Client, case: Case) -> tuple[int, int]:
    """The bytes allocated in all, and the microseconds of the longest call of the timer."""
    before = client.board("status")
    reply = b"".join(client.send(case.request))
    after = client.board("status")
    check(reply == case.reply, f"{case.name} got {reply.hex()}")
    check(case.reason in after["dropped"], f"{case.name}: the trace says {after['dropped']!r}")
    return after["allocated"] - before["allocated"], after["longest"]


def measure() -> Iterator[Row]:
    """Each time includes the collection that follows every request."""
    try:
        with Board() as board:
            client = Client(board, Keyring(board), "udp", MANAGER, general=True).associate()
            board("trace", True)
            served = Case(
                "a plain GET, to compare", H("C001C1") + ANYTHING[0] + b"\0", "", H("C401C10000")
            )
            for case in (served, *DECLARED, *LATE):
                times = [refuse(client, case)[1] for _ in range(21)]
                yield Row(case.name, statistics.median(times) / 1000, "ms")
    except CheckError as error:
        raise UserError(str(error)) from None
