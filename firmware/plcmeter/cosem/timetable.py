"""Runs what is due by the clock, in order, and sleeps until the next is."""

from micropython import const

from .model import AccessError, CosemObject

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .model import Model

_NEVER = const(0x3FFFFFFF)  # the largest int that a board compares without allocating
# After a jump an object runs this often, then skips to its last few times.
_CATCH_UP = const(12)


class Timed(CosemObject):
    """An object that acts at times of its own."""

    def start(self) -> None:
        model = self.model
        model.timetable = model.timetable or Timetable(model)
        model.timetable.objects.append(self)

    def next_time(self, after: int) -> int | None:
        """When it next acts. A time that is not later than `after` means at once."""
        return None

    def fire(self, time: int) -> bool:
        """Act, with the clock at `time`. True if this happens once and is worth a flash write."""
        return False

    def refresh(self) -> None:
        """The clock, or something that it acts on, has changed."""


class Timetable:
    def __init__(self, model: "Model") -> None:
        self.model = model
        self.objects: list[Timed] = []
        self.due = 0  # in env.now
        self._done = 0  # all up to this time has been run
        self._busy = True
        self._changed = False

    def start(self) -> None:
        clock = self.model.clock
        self._done = clock.resumed
        self._refresh(self._done)
        self.run()

    def plan(self) -> None:
        self._changed = True
        if not self._busy:
            self._busy = True
            self._done = self.model.clock.now()
            self._refresh(self._done)
            self.run()

    def run(self) -> None:
        model, objects = self.model, self.objects
        clock = model.clock
        self._busy = True
        try:
            store = self._catch_up()
            if store:
                self._attempt(None, clock.stamp, durable=True)
            now = self._done = clock.now()
            times = [time for time in [obj.next_time(now) for obj in objects] if time is not None]
            wait = _NEVER
            if times and clock.rate:
                wait = max(1, -((now - min(times)) // clock.rate))
            self.due = min(model.env.now + wait, _NEVER)
        finally:
            self._busy = False

    def _catch_up(self) -> bool:
        objects, clock = self.objects, self.model.clock
        now = clock.now()
        done = [self._done] * len(objects)
        runs = [0] * len(objects)
        times = [obj.next_time(self._done) for obj in objects]
        store = False
        while True:
            ready = [
                (time, i)
                for i, time in enumerate(times)
                if time is not None and time <= now and runs[i] < 2 * _CATCH_UP
            ]
            if not ready:
                return store
            time, i = min(ready)
            obj = objects[i]
            time = done[i] = self._done = max(time, self._done)
            self._changed = False
            store = self._attempt(time, obj.fire, time) or store
            if clock.now() != now:  # a script has set the clock
                self._refresh(clock.now())
                return store
            runs[i] += 1
            if runs[i] == _CATCH_UP:
                done[i] = _shortly_before(obj, time, now)
            if self._changed:
                self._refresh(time)
                times = [o.next_time(max(after, time - 1)) for o, after in zip(objects, done)]
            else:
                times[i] = obj.next_time(done[i])

    def _refresh(self, time: int) -> None:
        for obj in self.objects:
            self._attempt(time, obj.refresh)

    def _attempt(
        self, time: int | None, function: "Any", *args: "Any", durable: bool = False
    ) -> "Any":
        model = self.model
        model.clock.pinned = time
        try:
            return model.change(function, *args, durable=durable)
        except AccessError as error:
            model.env.trace.info("cosem", "a timed action failed: %s", error.reason or error.code)
            return None
        finally:
            model.clock.pinned = None


def _shortly_before(obj: Timed, earliest: int, now: int) -> int:
    # A time from which `obj` acts at least once more before `now`, and not many times.
    late = now
    while late - earliest > 1:
        middle = (earliest + late) // 2
        time = obj.next_time(middle)
        if time is not None and time <= now:
            earliest = max(middle, time - 1)
            following = obj.next_time(time)
            if following is None or following > now:
                break
        else:
            late = middle
    return earliest
