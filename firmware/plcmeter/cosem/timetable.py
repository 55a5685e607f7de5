"""Runs what is due by the clock, in order, and sleeps until the next is."""

from micropython import const

from .clock import SMALL_STEP
from .model import AccessError, CosemObject, reserve_stack

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from .model import Model

_NEVER = const(0x3FFFFFFF)  # the largest int that a board compares without allocating
_DAY = const(86400)
# After a jump an object runs this often, then skips to its last time. Past so many days it skips
# almost at once, for it would have to anyway.
_CATCH_UP = const(24)
_FEW = const(2)
_CALLS = const(19)  # how deep run() can go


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

    def resumes(self, after: int) -> int:
        """From when it acts again. Time that a synchronisation repeats is not acted on twice."""
        return max(after, self.model.clock.mark())

    def leave(self, now: int, time: int) -> None:
        """The clock is about to be set to `time`, by more than a synchronisation."""

    def refresh(self) -> None:
        """The clock, or something that it acts on, has changed."""


class Timetable:
    def __init__(self, model: "Model") -> None:
        self.model = model
        self.objects: list[Timed] = []
        self.due = 0  # in env.now
        self._done = 0  # all up to this time has been run
        self._lead = 0  # the clock's time at env.now 0, as of the last run
        self._busy = True
        self.stale = True  # whether a change may have moved some object's next time

    def start(self) -> None:
        self._done = self.model.clock.resumed
        self.run()

    def plan(self) -> None:
        if self.stale and not self._busy:
            # What a synchronisation has stepped over is still to be done.
            clock = self.model.clock
            unmoved = self._lead + self.model.env.now * clock.rate
            self._done = min(clock.now(), max(unmoved, clock.mark()))
            self.due = 0
            try:
                reserve_stack(_CALLS)
                self.run()
            except (RuntimeError, MemoryError):
                pass  # Deep in a request a board may lack the stack. The next poll has it.

    def run(self) -> None:
        clock = self.model.clock
        self._busy = True
        try:
            if self.stale:
                self._refresh(self._done)
            if self._catch_up():
                self._attempt(None, clock.stamp, durable=True)
            now = self._done = clock.now()
            self._lead = now - self.model.env.now * clock.rate
            wait = _NEVER
            for obj in self.objects:
                time = obj.next_time(obj.resumes(now))
                if time is not None and clock.rate:
                    wait = min(wait, max(1, -((now - time) // clock.rate)))
            self.due = min(self.model.env.now + wait, _NEVER)
            self.stale = False
        finally:
            self._busy = False

    def _catch_up(self) -> bool:
        objects, clock = self.objects, self.model.clock
        now = shown = clock.now()
        done = [obj.resumes(self._done) for obj in objects]
        runs = [0] * len(objects)
        times = [obj.next_time(after) for obj, after in zip(objects, done)]
        most = _CATCH_UP if now - self._done <= _CATCH_UP * _DAY else _FEW
        store = False
        while True:
            ready = [
                (time, i)
                for i, time in enumerate(times)
                if time is not None and time <= now and runs[i] < most + _FEW + _FEW
            ]
            if not ready:
                return store
            time, i = min(ready)
            obj = objects[i]
            time = self._done = max(time, self._done)
            done[i] = max(time, done[i])
            self.stale = False
            store = self._attempt(time, obj.fire, time) or store
            if abs(clock.now() - shown) > SMALL_STEP:  # a script has set the clock
                self._refresh(clock.now())
                return store
            shown = clock.now()
            now = max(now, shown)
            runs[i] += 1
            if runs[i] == most:
                done[i] = _shortly_before(obj, time, now)
            if self.stale:
                self._refresh(time)
                times = [o.next_time(max(after, time - 1)) for o, after in zip(objects, done)]
            else:
                times[i] = obj.next_time(done[i])

    def _refresh(self, time: int) -> None:
        for obj in self.objects:
            self._attempt(time, obj.refresh)

    def _attempt(
        self,
        time: int | None,
        function: "Callable[..., bool | None]",
        *args: object,
        durable: bool = False,
    ) -> bool | None:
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
    # A time from which `obj` acts just once more up to `now`. Bisects, but tries yesterday first.
    late = now
    middle = now - _DAY
    while late - earliest > 1:
        if not earliest < middle < late:
            middle = (earliest + late) // 2
        time = obj.next_time(middle)
        if time is None or time > now:
            late = middle
        else:
            earliest = max(middle, time - 1)
            following = obj.next_time(time)
            if following is None or following > now:
                break
    return earliest
