"""Disconnect control (class 70)."""

from micropython import const

from ..codec.axdr import BOOLEAN, ENUM, I8, decode
from .class_ids import DISCONNECT_CONTROL
from .model import READ, READ_WRITE, CosemObject, ensure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Encoded, Who

# Attributes
_OUTPUT = const(2)
_CONTROL_STATE = const(3)
_CONTROL_MODE = const(4)
_FED = const(2)  # load.CONNECTED, which a meter without the load does not import
# control_state
_DISCONNECTED = const(0)
_CONNECTED = const(1)
_READY = const(2)  # for reconnection by hand, which here is the owner setting output_state
_REMOTE_EVENTS = (62, 63, 0)  # by the new control_state
_MANUAL_EVENTS = (60, 61, 60)


class DisconnectControl(CosemObject):
    class_id = DISCONNECT_CONTROL
    ATTRIBUTES = (
        ("output_state", BOOLEAN, READ, None),
        ("control_state", ENUM, READ, _CONNECTED),
        ("control_mode", ENUM, READ_WRITE, 2),
    )
    METHODS = (("remote_disconnect", I8), ("remote_reconnect", I8))
    METHOD_OFFSET = 0x20

    def start(self) -> None:
        load = self.model.load
        if load and not load.switch:
            load.switch = self
            self._feed()

    def read(self, who: "Who", attribute: int) -> "Encoded":
        if attribute == _OUTPUT:
            # Not decoded: a script that gets here has little stack left.
            encoded = self.values.get(_CONTROL_STATE)
            state = encoded[1] if encoded else self.get(_CONTROL_STATE)
            return bytes((BOOLEAN, state == _CONNECTED))
        return super().read(who, attribute)

    def check(self, who: "Who", attribute: int, value: int) -> None:
        ensure(attribute != _CONTROL_STATE or value <= _READY, "a state is 0 to 2")
        ensure(attribute != _CONTROL_MODE or value <= 6, "a mode is 0 to 6")

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        if attribute == _CONTROL_MODE:
            self.put(attribute, encoded)
        else:
            self._enter(int(decode(encoded)), _MANUAL_EVENTS)

    def remote_disconnect(self, who: "Who", _: int) -> None:
        ensure(self.get(_CONTROL_MODE), "mode 0 keeps it connected")
        self._enter(_DISCONNECTED, _REMOTE_EVENTS)

    def remote_reconnect(self, who: "Who", _: int) -> None:
        if self.get(_CONTROL_STATE) == _DISCONNECTED:
            self._enter(
                _CONNECTED if self.get(_CONTROL_MODE) in (0, 2, 4) else _READY, _REMOTE_EVENTS
            )

    def _enter(self, state: int, events: "tuple[int, ...]") -> None:
        was = self.get(_OUTPUT)
        self.set(_CONTROL_STATE, state)
        if was != self.get(_OUTPUT):
            self._feed()
            self.model.event(events[state])

    def _feed(self) -> None:
        load = self.model.load
        if load and load.switch is self and load.epochs()[-1][_FED] != self.get(_OUTPUT):
            load.cut(connected=self.get(_OUTPUT))
