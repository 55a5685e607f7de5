"""The concentrator's round of one meter, told step by step."""

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import TYPE_CHECKING

from plcmeter.cosem import notation

from . import Ciphering, Client, Concentrator, ConnectionlessLink, ConversationError, HdlcLink

if TYPE_CHECKING:
    from plcmeter.interfaces import Settings

INITIATOR_TITLE = bytes.fromhex("4D4D4D0000000001")
ADDRESS = 0x001

_ROUNDS = 3
_UNITS = {27: "W", 30: "Wh", 33: "A", 35: "V"}
_CLOCK, _DATA, _REGISTER = 8, 1, 3
_PUBLIC = (("clock", _CLOCK, "0-0:1.0.0.255"),)
_METERING = (
    ("device name", _DATA, "0-0:42.0.0.255"),
    ("energy", _REGISTER, "1-0:1.8.0.255"),
    ("power", _REGISTER, "1-0:1.7.0.255"),
    ("voltage", _REGISTER, "1-0:32.7.0.255"),
)
_COUNTER = "0-0:43.1.0.255"
_LN, _SN = 1, 2
_GMAC = 5
_SECURITY = {0: "no authentication", 1: "password", _GMAC: "HLS-GMAC and ciphering"}


def _time(raw: bytes) -> str:
    year, month, day, _, hour, minute, second = struct.unpack(">H6B", raw[:8])
    return f"{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}"


def _quantity(value: int, scaler_unit: tuple[int, int]) -> str:
    scaler, unit = scaler_unit
    return f"{Decimal(value).scaleb(scaler):,f} {_UNITS.get(unit, f'(unit {unit})')}"


_SHOW: dict[int, Callable[..., str]] = {
    _CLOCK: _time,
    _REGISTER: _quantity,
    _DATA: lambda value: ascii(
        value.decode("latin-1") if isinstance(value, bytes) else str(value)
    )[1:-1],
}


class Tour:
    """Uses the LLCs, clients and objects that `config` has. Raises ConversationError."""

    def __init__(
        self,
        concentrator: Concentrator,
        config: "Settings",
        say: Callable[[str], object] = print,
    ) -> None:
        self.concentrator = concentrator
        self.read_delays: list[int] = []  # the idle slots before each reply to a GET or Read
        self.ciphered_delays: list[int] = []
        self._address = ADDRESS
        self._counter = 0  # the last that the meter has accepted
        self._config = config
        self._say = say
        device = config["logical_devices"][0]
        self._sap = device["sap"]
        self._short_names = {entry[1]: entry[2] for entry in device["objects"]}

    def run(self, address: int | None = None) -> None:
        """Given the `address` of a meter that is registered, it only reads that one."""
        entries = [entry for entry in self._config["associations"] if entry["sap"] == self._sap]
        plain = [
            entry for entry in entries if entry["authentication"] < 2 and not entry["ciphering"]
        ]
        public = [entry for entry in plain if entry["role"] == "public"]
        readers = [entry for entry in plain if entry["role"] != "public"]
        ciphered = [
            entry
            for entry in entries
            if (entry["authentication"], entry["ciphering"]) == (_GMAC, 0x30)
            and _LN in entry["naming"]
        ]
        if not plain + ciphered:
            raise ConversationError("no client uses no security, LLS, or ciphered HLS-GMAC")
        llcs = sorted(self._config["llc"])
        if address is None:
            self.commission()
        else:
            self._address = address
        for entry in public[:1]:
            self.visit(llcs[0], entry, _SN, _PUBLIC)
        for entry in readers[:1]:
            self.visit(llcs[-1], entry, _LN, _METERING)
        for entry in public[:1] if address and ciphered else ():
            # A meter with a past refuses the frame counters that were used then.
            self.visit(llcs[0], entry, _LN, (("frame counter", _DATA, _COUNTER),))
        for entry in ciphered[:1]:
            self.visit(llcs[0], entry, _LN, _METERING[1:2])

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

    def visit(
        self, llc: str, entry: "Settings", naming: int, wanted: Sequence[tuple[str, int, str]]
    ) -> None:
        """Associate as the client that `entry` configures, by `naming` if it may, and read."""
        by_short_name = (naming if naming in entry["naming"] else entry["naming"][0]) == _SN
        self._say(
            f"\nClient {entry['client']} ({entry['role']}): "
            f"{'HDLC' if llc == 'hdlc' else 'connectionless LLC'}, "
            f"{'short' if by_short_name else 'logical'} names, "
            f"{_SECURITY[entry['authentication']]}"
        )
        ends = self.concentrator, self._address, entry["client"], self._sap
        hdlc = HdlcLink(*ends, self._config["hdlc"]["address"]) if llc == "hdlc" else None
        ciphering = None
        if entry["authentication"] == _GMAC:
            keys = self._config["security"]
            secrets = keys["encryption_key"], keys["authentication_key"] or b""
            ciphering = Ciphering(self.concentrator.title, *secrets, counter=self._counter)
        client = Client(hdlc or ConnectionlessLink(*ends), ciphering)
        delays = self.ciphered_delays if ciphering else self.read_delays
        if hdlc:
            with self._step("Connect") as result:
                hdlc.connect()
                result.append("SNRM answered with UA")
        with self._step("Associate") as result:
            client.associate(by_short_name, entry["secret"] if entry["authentication"] else None)
            result.append("accepted")
        for name, class_id, obis in wanted:
            # The server adds its frame counter itself, so no configuration lists it.
            added = 0 if obis == _COUNTER and not by_short_name else None
            base = self._short_names.get(notation.obis(obis), added)
            if base is None:
                continue
            with self._step(
                f"Read {base + 8:04X}" if by_short_name else f"GET {obis}", delays
            ) as result:
                values = [
                    client.read(base + 8 * (i - 1))
                    if by_short_name
                    else client.get(class_id, obis, i)
                    for i in ((2, 3) if class_id == _REGISTER else (2,))
                ]
                result.append(f"{name} {_SHOW[class_id](*values)}")
                if obis == _COUNTER and isinstance(values[0], int):
                    self._counter = values[0]
        with self._step("Disconnect" if hdlc else "Release") as result:
            hdlc.disconnect() if hdlc else client.release()
            result.append("DISC answered with UA" if hdlc else "released")

    @contextmanager
    def _step(self, name: str, delays: list[int] | None = None) -> Iterator[list[str]]:
        before = len(self.concentrator.exchanges)
        result: list[str] = []
        yield result
        exchanges = self.concentrator.exchanges[before:]
        if delays is not None:
            delays += [e.idle for e in exchanges if e.idle is not None]
        slots = f"{exchanges[0].first_slot}-{self.concentrator.medium.slot}"
        self._say(f"{slots:>9}  {name:<24}{result[0]}")
