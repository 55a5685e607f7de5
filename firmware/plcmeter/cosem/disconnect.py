"""Disconnect control (class 70)."""

from micropython import const

from ..codec.axdr import BOOLEAN, ENUM, I8, decode
from .model import READ, READ_WRITE, CosemObject, ensure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_DISCONNECTED = const(0)
_CONNECTED = const(1)
_READY = const(2)  # for reconnection by hand, which here is the owner setting output_state
_REMOTE_EVENTS = (62, 63, 0)  # by the new control_state
_MANUAL_EVENTS = (60, 61, 60)


class DisconnectControl(CosemObject):
    class_id = 70
    ATTRIBUTES = (
        ("output_state", BOOLEAN, READ, None),
        ("control_state", ENUM, READ, b"\x16\x01"),
        ("control_mode", ENUM, READ_WRITE, b"\x16\x02"),
    )
    METHODS = (("remote_disconnect", I8), ("remote_reconnect", I8))
    METHOD_OFFSET = 0x20

    def start(self) -> None:
        load = self.model.load
        if load and not load.switch:
            load.switch = self
            self._feed()

    def read(self, who: "Any", attribute: int) -> "Any":
        if attribute == 2:
            return bytes((BOOLEAN, self.read(who, 3)[1] == _CONNECTED))
        return super().read(who, attribute)

    def check(self, who: "Any", attribute: int, value: int) -> None:
        ensure(attribute != 3 or value <= _READY, "a state is 0 to 2")
        ensure(attribute != 4 or value <= 6, "a mode is 0 to 6")

    def write(self, who: "Any", attribute: int, encoded: bytes) -> None:
        if attribute == 4:
            self.put(attribute, encoded)
        else:
            self._enter(int(decode(encoded)), _MANUAL_EVENTS)

    def remote_disconnect(self, who: "Any", _: int) -> None:
        ensure(self.get(4), "mode 0 keeps it connected")
        self._enter(_DISCONNECTED, _REMOTE_EVENTS)

    def remote_reconnect(self, who: "Any", _: int) -> None:
        if self.get(3) == _DISCONNECTED:
            self._enter(_CONNECTED if self.get(4) in (0, 2, 4) else _READY, _REMOTE_EVENTS)

    def _enter(self, state: int, events: "tuple[int, ...]") -> None:
        was = self.get(2)
        self.set(3, state)
        if was != self.get(2):
            self._feed()
            self.model.event(events[state])

    def _feed(self) -> None:
        load = self.model.load
        if load and load.switch is self and load.epochs()[-1][2] != self.get(2):
            load.cut(connected=self.get(2))
