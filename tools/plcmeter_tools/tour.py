"""The concentrator's round of the default meter, told step by step."""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

from .concentrator import Client, Concentrator, ConnectionlessLink, ConversationError, HdlcLink

INITIATOR_TITLE = bytes.fromhex("4D4D4D0000000001")
ADDRESS = 0x001

_ROUNDS = 3
_UNITS = {27: "W", 30: "Wh", 33: "A", 35: "V"}
_CLOCK_TIME = 0x1C88
ENERGY = "energy", "1-0:1.8.0.255"
_REGISTERS = ENERGY, ("power", "1-0:1.7.0.255"), ("voltage", "1-0:32.7.0.255")


def _time(raw: bytes) -> str:
    year, month, day, _, hour, minute, second = struct.unpack(">H6B", raw[:8])
    return f"{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}"


def _quantity(value: int, scaler_unit: tuple[int, int]) -> str:
    scaler, unit = scaler_unit
    return f"{Decimal(value).scaleb(scaler):,f} {_UNITS.get(unit, f'(unit {unit})')}"


class Tour:
    """Each method is one part of the round. They raise ConversationError if the meter fails."""

    def __init__(self, concentrator: Concentrator, say: Callable[[str], Any] = print) -> None:
        self.concentrator = concentrator
        self.read_delays: list[int] = []  # the idle slots before each reply to a GET or Read
        self._say = say

    def run(self) -> None:
        self.commission()
        self.public_client()
        self.reader_client(_REGISTERS)

    def commission(self) -> None:
        concentrator = self.concentrator
        self._say(f"{'Slots':>9}  {'Step':<24}Result")
        titles: list[bytes] = []
        for _ in range(_ROUNDS):
            with self._step("Discover") as result:
                titles = concentrator.discover()
                result.append(f"new meter {titles[0].hex().upper()}" if titles else "no report")
            if titles:
                break
        else:
            raise ConversationError(f"no meter reported in {_ROUNDS} rounds of Discover")
        for attempt in range(1, _ROUNDS + 1):
            with self._step("Register") as result:
                concentrator.register({titles[0]: ADDRESS})
                result.append(f"MAC address {ADDRESS:03X}")
            # Register has no reply, so only a Ping shows that it arrived.
            try:
                with self._step("Ping") as result:
                    concentrator.ping(ADDRESS, titles[0])
                    result.append("the meter answers at its new address")
                return
            except ConversationError:
                if attempt == _ROUNDS:
                    raise

    def public_client(self) -> None:
        self._say("\nClient 16 (public): connectionless LLC, short names, no authentication")
        client = Client(ConnectionlessLink(self.concentrator, ADDRESS, 16))
        with self._step("Associate") as result:
            client.associate(short_names=True)
            result.append("accepted")
        with self._step(f"Read {_CLOCK_TIME:04X}", read=True) as result:
            result.append(f"clock {_time(client.read(_CLOCK_TIME))}")
        with self._step("Release") as result:
            client.release()
            result.append("released")

    def reader_client(self, registers: tuple[tuple[str, str], ...] = (ENERGY,)) -> None:
        self._say("\nClient 32 (reader): HDLC, logical names, password")
        link = HdlcLink(self.concentrator, ADDRESS, 32)
        client = Client(link)
        with self._step("Connect") as result:
            link.connect()
            result.append("SNRM answered with UA")
        with self._step("Associate") as result:
            client.associate(password=b"12345678")
            result.append("accepted")
        with self._step("GET 0-0:42.0.0.255", read=True) as result:
            result.append(f"device name {client.get(1, '0-0:42.0.0.255').decode('latin-1')}")
        for name, obis in registers:
            with self._step(f"GET {obis}", read=True) as result:
                result.append(f"{name} {_quantity(client.get(3, obis), client.get(3, obis, 3))}")
        with self._step("Disconnect") as result:
            link.disconnect()
            result.append("DISC answered with UA")

    @contextmanager
    def _step(self, name: str, read: bool = False) -> Iterator[list[str]]:
        before = len(self.concentrator.exchanges)
        result: list[str] = []
        yield result
        exchanges = self.concentrator.exchanges[before:]
        if read:
            self.read_delays += [e.idle for e in exchanges if e.idle is not None]
        slots = f"{exchanges[0].first_slot}-{self.concentrator.medium.slot}"
        self._say(f"{slots:>9}  {name:<24}{result[0]}")
