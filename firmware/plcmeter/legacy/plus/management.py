"""The variables of the management VDE, at DTSAP 0.

IEC 62056-51 says what each is for. Their names and types are derived: see docs/legacy-plus.md.
"""

from micropython import const

from ...codec.axdr import I16, OCTETS, U8, U16, U32, decode, encode
from ...cosem.model import (
    READ,
    READ_WRITE,
    SHAPE,
    STATE,
    WRITE,
    AccessError,
    CosemObject,
    LogicalDevice,
    ensure,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...codec.axdr import Data
    from ...cosem.interfaces import Who
    from ...interfaces import Settings

MANAGEMENT = const(0)

_STORE_VERSION = const(1)
MAX_ALARM_CLIENTS = const(8)
MAX_ADDRESS = const(32)

_BUFFER_POOL_SIZE = const(2)
_CONTEXTS = const(3)
_FATAL_ERROR = const(4)
_APPLICATIONS = const(5)
_CALLERS = const(6)
_KEYS = const(7)
_ALARM_CLIENTS = const(8)
_COUNTS = const(9)


def _signed(name: int) -> int:
    """A VAA's name as a Client-type (E.1)."""
    return name - (name >> 15 << 16)


class Device(LogicalDevice):
    def find_short(self, name: int) -> "tuple[CosemObject, int, bool] | None":
        found = super().find_short(name)
        if not found:
            return None
        _, attribute, _ = found
        return found if attribute > 1 else None  # A VDE has no logical names.


class Management(CosemObject):
    """`values` holds only what clients have changed. The rest follows the configuration."""

    ATTRIBUTES = (
        ("BufferPoolSize", U16, READ, None),
        ("ApplicationContextNameList", [U8], READ, None),
        ("FatalError", U8, READ_WRITE, None),
        ("ApplicationList", [(U16, OCTETS)], READ, None),
        ("CallingIdentifierList", [(U16, I16)], READ_WRITE, None),
        ("ConfidentialItem", [(I16, OCTETS | 8 << 8)], WRITE, None),
        ("ForAlarmClientList", [(I16, OCTETS)], READ_WRITE, None),
        ("ModificationCount", [(U16, I16, U32)], READ, None),
    )
    # Not stored: anybody can cause one, and would wear out the flash.
    fatal_error = 0

    def __init__(self, settings: "Settings", serial_number: bytes) -> None:
        super().__init__(b"\0\0\0\0\0\1", settings["first_variable"] - 8)
        self._settings = settings
        self._dtsaps = MANAGEMENT, settings["dtsap"]
        self._serial_number = serial_number
        self._types = {entry["name"]: entry for entry in settings["client_types"]}
        # By client type. Kept decoded, because it is consulted while the meter must not allocate.
        self.alarm_addresses: dict[int, list[bytes]] = {}

    def restore(self) -> None:
        super().restore()
        if self._state()["version"] != _STORE_VERSION:
            raise ValueError("the stored state of legacy.plus needs a newer plcmeter")
        self._note_alarm_clients()

    def admits(self, dtsap: int, client_type: int) -> bool:
        """check_client_type()"""
        return client_type in self._types and (dtsap, _signed(client_type)) in self.get(_CALLERS)

    def secret(self, client_type: int) -> "tuple[str, bytes]":
        """The algorithm and the key."""
        entry = self._types[client_type]
        stored = self._state().get("key %d" % client_type)
        return entry["algorithm"], bytes.fromhex(stored) if stored else entry["key"]

    def count(self, dtsap: int, client_type: int) -> int:
        return int(self._state().get("count %d %d" % (dtsap, client_type), 0))

    def modified(self, dtsap: int, client_type: int) -> None:
        count = self.count(dtsap, client_type) + 1 & 0xFFFFFFFF
        try:
            self.model.change(self._keep, {"count %d %d" % (dtsap, client_type): count})
        except AccessError as error:
            self.model.env.trace.info("plus", "ModificationCount stands still: %s", error.reason)

    def read(self, who: "Who", attribute: int) -> bytes:
        stored: bytes | None = self.values.get(attribute)
        return stored or encode(self.ATTRIBUTES[attribute - 2][SHAPE], self._value(attribute))

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        if attribute == _FATAL_ERROR:
            ensure(value == 0, "it can only be cleared")
            return
        ensure(len(set(value)) == len(value), "an entry is there twice")
        for first, second in value:
            name = second if attribute == _CALLERS else first
            ensure(name & 0xFFFF in self._types, "no such client type")
        if attribute == _CALLERS:
            dtsaps = [dtsap for dtsap, _ in value]
            ensure(all(dtsap in self._dtsaps for dtsap in dtsaps), "no such DTSAP")
            ensure(MANAGEMENT in dtsaps, "no management client would be left")
        elif attribute == _ALARM_CLIENTS:
            ensure(len(value) <= MAX_ALARM_CLIENTS, "too many entries")
            ensure(
                all(0 < len(address) <= MAX_ADDRESS for _, address in value), "bad address size"
            )

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        if attribute == _FATAL_ERROR:
            self.fatal_error = 0
        elif attribute == _KEYS:
            self._keep({"key %d" % (name & 0xFFFF): key.hex() for name, key in decode(encoded)})
        else:
            self._keep({})  # so that the record has its version
            self.put(attribute, encoded)
            self.model.after.append(self._note_alarm_clients)

    def _value(self, attribute: int) -> "Data":
        settings = self._settings
        if attribute == _BUFFER_POOL_SIZE:
            return settings["buffer_pool"]
        if attribute == _CONTEXTS:
            return settings["contexts"]
        if attribute == _FATAL_ERROR:
            return self.fatal_error
        if attribute == _APPLICATIONS:
            return [(dtsap, self._serial_number) for dtsap in self._dtsaps]
        if attribute == _COUNTS:
            return [(d, name, self.count(d, name & 0xFFFF)) for d, name in self.get(_CALLERS)]
        rows: list[Data] = []  # and the keys stay empty, whoever asks
        for entry in settings["client_types"]:
            name = _signed(entry["name"])
            if attribute == _CALLERS:
                rows += [(d, name) for d in self._dtsaps if d != MANAGEMENT or entry["management"]]
            elif attribute == _ALARM_CLIENTS:
                rows += [(name, address) for address in entry["alarm_addresses"]]
        return rows

    def _state(self) -> "Settings":
        return self.values.get(STATE) or {"version": _STORE_VERSION}

    def _keep(self, changes: "Settings") -> None:
        state = dict(self._state())
        state.update(changes)
        self.put(STATE, state)

    def _note_alarm_clients(self) -> None:
        self.alarm_addresses = {}
        for name, address in self.get(_ALARM_CLIENTS):
            if name & 0xFFFF in self._types:
                self.alarm_addresses.setdefault(name & 0xFFFF, []).append(address)
