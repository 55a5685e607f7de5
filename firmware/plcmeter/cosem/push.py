"""Push setup (class 40), which sends a DataNotification to one configured client."""

from micropython import const

from ..codec.axdr import DATE_TIME, ENUM, I8, OCTETS, STRUCTURE, U8, U16, header
from .class_ids import PUSH_SETUP
from .dates import next_match, utc, valid_date, valid_time
from .model import READ_WRITE, ensure
from .references import EMPTY, REFERENCE, check_references, value_of
from .timetable import Timed

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Data, Who

# Attributes
_OBJECTS = const(2)
_DESTINATION = const(3)
_WINDOWS = const(4)
_RANDOM_START = const(5)
_RETRIES = const(6)
_REPETITION_DELAY = const(7)

_DATA_NOTIFICATION = const(15)
_MAX_WINDOWS = const(8)
_MAX_DESTINATION = const(128)


class PushSetup(Timed):
    """The values are read with the rights of the client that gets them: this object is `who`."""

    class_id = PUSH_SETUP
    ATTRIBUTES = (
        ("push_object_list", [REFERENCE], READ_WRITE, EMPTY),
        ("send_destination_and_method", (ENUM, OCTETS, ENUM), READ_WRITE, (0, b"", 0)),
        ("communication_window", [(DATE_TIME, DATE_TIME)], READ_WRITE, EMPTY),
        ("randomisation_start_interval", U16, READ_WRITE, 0),
        ("number_of_retries", U8, READ_WRITE, 0),
        ("repetition_delay", U16, READ_WRITE, 0),
    )
    METHODS = (("push", I8),)
    METHOD_OFFSET = 0x38
    client = 16
    role = "public"
    authenticated = False
    _due: int | None = None  # from when a push waits
    _retries = 0

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        if attribute == _OBJECTS:
            check_references(self.device, who, value)
        elif attribute == _DESTINATION:
            _, destination, _ = value
            ensure(len(destination) <= _MAX_DESTINATION, "the destination is too long")
        elif attribute == _WINDOWS:
            ensure(len(value) <= _MAX_WINDOWS, "more than %d windows" % _MAX_WINDOWS)
            valid = all(valid_date(t) and valid_time(t[5:]) for window in value for t in window)
            ensure(valid, "no such date or time")

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        self.put(attribute, encoded)
        self.model.replan()

    def push(self, who: "Who", _: int) -> None:
        self.model.after.append(self._trigger)

    def _trigger(self) -> None:
        model = self.model
        self._due = model.clock.now() + model.env.below(self.get(_RANDOM_START) + 1)
        self._retries = self.get(_RETRIES)
        model.replan()

    def resumes(self, after: int) -> int:
        return after  # a push waits only if it has been asked for

    def next_time(self, after: int) -> int | None:
        if self._due is None:
            return None
        time = max(self._due, after)
        windows, clock = self.get(_WINDOWS), self.model.clock
        local = clock.local(time)
        openings = []
        for window in windows:
            start, end = [next_match(t, t[5:], local) for t in window]
            if end is not None:
                # A window is open if it closes before it next opens.
                openings.append(time if start is None or end < start else utc(clock, start))
        return min(openings) if openings else None if windows else time

    def fire(self, time: int) -> bool:
        values = [value_of(self.device, self, reference) for reference in self.get(_OBJECTS)]
        body = header(STRUCTURE, len(values)) + b"".join(values)
        notify, self._due = self.model.notify, None
        sent = (
            notify and notify(self.client, self.device.sap, _DATA_NOTIFICATION, body) is not False
        )
        if self._retries and not sent:
            self._due = time + max(self.get(_REPETITION_DELAY), 1)
            self._retries -= 1
        return False
