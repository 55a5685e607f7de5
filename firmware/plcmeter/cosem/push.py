"""Push setup (class 40), which sends a DataNotification to one configured client."""

from micropython import const

from ..codec.axdr import DATE_TIME, ENUM, I8, OCTETS, STRUCTURE, U8, U16, header
from .dates import next_match, utc, valid_date, valid_time
from .model import READ_WRITE, ensure
from .references import EMPTY, REFERENCE, check_references, value_of
from .timetable import Timed

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_DATA_NOTIFICATION = const(15)
_MAX_WINDOWS = const(8)
_MAX_DESTINATION = const(128)


class PushSetup(Timed):
    """The values are read with the rights of the client that gets them: this object is `who`."""

    class_id = 40
    ATTRIBUTES = (
        ("push_object_list", [REFERENCE], READ_WRITE, EMPTY),
        ("send_destination_and_method", (ENUM, OCTETS, ENUM), READ_WRITE, b"\2\3\x16\0\t\0\x16\0"),
        ("communication_window", [(DATE_TIME, DATE_TIME)], READ_WRITE, EMPTY),
        ("randomisation_start_interval", U16, READ_WRITE, b"\x12\0\0"),
        ("number_of_retries", U8, READ_WRITE, b"\x11\0"),
        ("repetition_delay", U16, READ_WRITE, b"\x12\0\0"),
    )
    METHODS = (("push", I8),)
    METHOD_OFFSET = 0x38
    client = 16
    role = "public"
    authenticated = False
    _waiting: "Any" = None  # (from when, retries left)

    def check(self, who: "Any", attribute: int, value: "Any") -> None:
        if attribute == 2:
            check_references(self.device, who, value)
        elif attribute == 3:
            ensure(len(value[1]) <= _MAX_DESTINATION, "the destination is too long")
        elif attribute == 4:
            ensure(len(value) <= _MAX_WINDOWS, "more than %d windows" % _MAX_WINDOWS)
            valid = all(valid_date(t) and valid_time(t[5:]) for window in value for t in window)
            ensure(valid, "no such date or time")

    def write(self, who: "Any", attribute: int, encoded: bytes) -> None:
        self.put(attribute, encoded)
        self.model.replan()

    def push(self, who: "Any", _: int) -> None:
        self.model.after.append(self._trigger)

    def _trigger(self) -> None:
        model = self.model
        self._waiting = model.clock.now() + model.env.below(self.get(5) + 1), self.get(6)
        model.replan()

    def next_time(self, after: int) -> int | None:
        if not self._waiting:
            return None
        time: int = max(self._waiting[0], after)
        windows, clock = self.get(4), self.model.clock
        local = clock.local(time)
        openings = []
        for window in windows:
            start, end = [next_match(t, t[5:], local) for t in window]
            if end is not None:
                # A window is open if it closes before it next opens.
                openings.append(time if start is None or end < start else utc(clock, start))
        return min(openings) if openings else None if windows else time

    def fire(self, time: int) -> bool:
        values = [value_of(self.device, self, reference) for reference in self.get(2)]
        body = header(STRUCTURE, len(values)) + b"".join(values)
        notify, retries = self.model.notify, self._waiting[1]
        self._waiting = None
        sent = (
            notify and notify(self.client, self.device.sap, _DATA_NOTIFICATION, body) is not False
        )
        if retries and not sent:
            self._waiting = time + max(self.get(7), 1), retries - 1
        return False
