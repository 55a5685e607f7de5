"""Push setup (class 40), which sends a DataNotification. docs/push.md describes it."""

from micropython import const

from ..codec.axdr import ARRAY, DATE_TIME, ENUM, I8, OCTETS, STRUCTURE, U8, U16, header
from ..trace import Drop
from .class_ids import PUSH_SETUP
from .dates import next_match, utc, valid_date, valid_time
from .model import READ_WRITE, TIMELESS, ensure
from .push_items import chained, check_items, item_values
from .references import EMPTY, REFERENCE
from .timetable import Timed

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from .interfaces import Attribute, Data, Encoded, Method, Who
    from .push_items import Item

# Attributes
OBJECTS = const(2)
DESTINATION = const(3)
_WINDOWS = const(4)
_RANDOM_START = const(5)
RETRIES = const(6)
REPETITION_DELAY = const(7)

_DATA_NOTIFICATION = const(15)
_HDLC = const(5)  # a transport service; M-Bus and the other local ones follow
_MAX_WINDOWS = const(8)
_MAX_DESTINATION = const(128)


class PushSetup(Timed):
    """The values are read with the rights of the client that gets them: this object is `who`."""

    class_id = PUSH_SETUP
    ATTRIBUTES: "tuple[Attribute, ...]" = (
        ("push_object_list", [REFERENCE], READ_WRITE, EMPTY),
        ("send_destination_and_method", (ENUM, OCTETS, ENUM), READ_WRITE, (0, b"", 0)),
        ("communication_window", [(DATE_TIME, DATE_TIME)], READ_WRITE, EMPTY),
        ("randomisation_start_interval", U16, READ_WRITE, 0),
        ("number_of_retries", U8, READ_WRITE, 0),
        ("repetition_delay", U16, READ_WRITE, 0),
    )
    METHODS: "tuple[Method, ...]" = (("push", I8),)
    METHOD_OFFSET = 0x38
    client = 16
    role = "public"
    authenticated = False
    due: int | None = None  # from when a push waits
    retries = 0  # that are left
    sent = 0  # by couriers, which number them
    period = 0
    timestamp = True
    array = False
    # If the receiver is to confirm a push: the change to make once it has.
    confirm: "Callable[[], None] | None" = None

    def start(self) -> None:
        super().start()
        if self.period:
            self._periods = 0
            self.model.pollers += (self._poll,)

    def _poll(self) -> None:
        # Not by the clock, which may be set, stand still or race.
        periods = self.model.env.now // self.period
        if periods != self._periods:
            self._periods = periods
            if self.due is None:
                self.model.change(self._trigger)

    def check(self, who: "Who", attribute: int, value: "Data") -> None:
        if attribute == OBJECTS:
            check_items(self.device, who, value)
        elif attribute == DESTINATION:
            _, destination, _ = value
            if who:  # Whoever chooses the destination could read the push there.
                check_items(self.device, who, self.get(OBJECTS))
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
        self.due = model.clock.now() + model.env.below(self.get(_RANDOM_START) + 1)
        self.retries = self.get(RETRIES)
        model.replan()

    def resumes(self, after: int) -> int:
        return after  # a push waits only if it has been asked for

    def next_time(self, after: int) -> int | None:
        if self.due is None:
            return None
        time = max(self.due, after)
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
        model, items = self.model, self.get(OBJECTS)
        parts: list[Encoded] = [header(ARRAY if self.array else STRUCTURE, len(items))]
        for item in items:
            parts += self.parts_of(item)
        # Rows come in pieces, so that whoever takes them can stop at a limit.
        whole = all(isinstance(part, bytes) for part in parts)
        body: Encoded = b"".join(parts) if whole else chained(parts)  # type: ignore[arg-type]
        kind = _DATA_NOTIFICATION if self.timestamp else TIMELESS
        self.due = None
        try:
            for carry in model.couriers:
                if carry(self, kind, body):
                    return False
        except Drop as reason:
            model.env.trace.drop("push", "not sent: %s", reason)
            return False
        if self.period and self.get(DESTINATION)[0] >= _HDLC:  # These would swamp the client.
            model.env.trace.info("push", "no port has its transport service")
        elif not model.notify or model.notify(self.client, self.device.sap, kind, body) is False:
            self.retry()
        return False

    def parts_of(self, item: "Item") -> "list[Encoded]":
        return item_values(self.device, self, item)

    def delay(self) -> int:
        return self.get(REPETITION_DELAY)  # type: ignore[no-any-return]

    def retry(self) -> bool:
        """The push has failed. Returns whether there will be another. Part of a change."""
        if self.due is None and self.retries:
            self.due = self.model.clock.now() + max(self.delay(), 1)
            self.retries -= 1
            self.model.replan()
        return self.due is not None
