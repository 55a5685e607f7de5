"""The subframe fidelity: whole subframes arrive or are lost, by our modem's measured chances."""

import functools
import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from plcmeter.link.mac_frame import NO_BODY
from plcmeter.meter import Meter
from plcmeter.phy import PSDU_SIZE, SUB_SLOTS

from . import losses, parsing
from .medium import SimulatedMedium
from .sleepers import Flags, Levels, Places, Sleepers
from .wiring import Wiring

Powers = NDArray[np.float64]  # at every place, in units of the noise there

_POLL_SLOTS = 64  # between polls of the meters that hear nothing
_CACHED_ROWS = 1024  # enough for the repeaters of the largest feeder
_CACHED_MIXTURES = 64
FEWEST_SLEEPERS = 24  # in each turn, below which the firmware is quicker than NumPy


def _tuning(line: dict[str, int]) -> int:
    return line["mark_hz"] << 40 | line["space_hz"] << 20 | line["baud"]


class SubframeMedium(SimulatedMedium):
    """In each slot a station may get the strongest subframe. The others interfere with it.

    Copies of one subframe add up with random phases. Only meters that hear something or have
    something to send cost time. With `shortcuts` they share the parsing of frames, and sleep
    through those that do not concern them. That changes nothing but the time.
    """

    def __init__(
        self,
        wiring: Wiring,
        meters: Sequence[Meter],
        settings: dict[str, int],
        seed: int,
        shortcuts: bool = True,
    ) -> None:
        super().__init__(wiring, meters, settings, seed)
        self._powers = functools.lru_cache(_CACHED_ROWS)(self._powers_from)
        self._mixture = functools.lru_cache(_CACHED_MIXTURES)(self._mixture_of)
        self._bursts: dict[int, bytes] = {}  # what is left of each sender's
        self._due: dict[int, int] = {}
        self._callers: set[int] = set()  # the meters in a RepeaterCall
        # The concentrator whose slot grid each station is on.
        self._grids = np.array(wiring.roots)
        lines = [settings] * self._initiators + [meter.config["line"] for meter in meters]
        self._tunings = np.array([_tuning(line) for line in lines], np.int64)
        self._retuned = dict.fromkeys(self._meters, 0)
        indicator = statistics.mode(meter.config["mac"]["frame_indicator"] for meter in meters)
        self._sleepers = Sleepers(self._meters, indicator)
        self._held = set() if shortcuts else set(self._meters)
        self._may_sleep = False
        for line in self._lines.values() if shortcuts else ():
            parsing.share(line.mac)

    def meter(self, place: int, hold: bool = True) -> Meter:
        if hold:
            self._held.add(place)
        self._sleepers.wake(place)
        return self._meters[place]

    def replace(self, place: int, meter: Meter) -> None:
        self._sleepers.wake(place)
        super().replace(place, meter)
        parsing.share(self._lines[place].mac)
        self._bursts.pop(place, None)
        self._tunings[place], self._retuned[place] = _tuning(meter.config["line"]), 0
        self._note(place)

    def run_slot(self) -> None:
        slot = self.slot + 1
        now = int((slot + 1) * self.slot_seconds)
        if slot % _POLL_SLOTS == 0:
            self._poll(now)
        self._start_bursts(slot, now)
        if self._bursts:
            self._carry_subframes(slot, now)
        self._carry_patterns(slot)
        self.slot = slot

    def wait(self, seconds: float) -> None:
        super().wait(seconds)
        self._poll(int(self.seconds))

    def _poll(self, now: int) -> None:
        others = len(self._meters) - len(self._held)
        self._may_sleep = others >= FEWEST_SLEEPERS * (1 + len(self._traced()))
        if not self._may_sleep:
            for place in self._sleepers.asleep.nonzero()[0].tolist():
                self._sleepers.wake(place)
        self._sleepers.tidy()
        for places in self._turns(np.arange(self._initiators, len(self._stations))):
            for place in places[~self._sleepers.poll(places, now)].tolist():
                self.meter(place, False).poll(now)
                self._note(place)

    def _traced(self) -> list[int]:
        return [place for place in self._held if self._meters[place].env.trace.sink]

    def _turns(self, places: Places) -> Sequence[Places]:
        """Sleepers go first within a turn. A trace's sink may look at them, so it ends one."""
        traced = self._traced() if self._may_sleep else ()
        if not traced:
            return [places]
        return np.split(places, np.flatnonzero(np.isin(places[:-1], traced)) + 1)

    def _note(self, place: int) -> None:
        """See what a meter means to do next."""
        station = self._lines[place]
        due = station.due()
        if due is not None:
            self._due[place] = due
        elif place in self._due:
            del self._due[place]
        if station.call:
            self._callers.add(place)
        if station.retuned != self._retuned[place] and place not in self._bursts:
            self._retuned[place] = station.retuned
            self._tunings[place] = _tuning(self._meters[place].config["line"])
        if due is None and self._may_sleep and not (place in self._held or place in self._bursts):
            self._sleepers.add(place)

    def _start_bursts(self, slot: int, now: int) -> None:
        ready = [place for place, due in self._due.items() if due <= slot]
        for place in range(self._initiators):
            self._start_burst(place, slot, now)
        for places in self._turns(np.array(ready)) if ready else ():
            bursts = {}
            if self._sleepers.repeaters:
                slept = places[self._sleepers.poll(places, now)]
                bursts = self._sleepers.repeat(slept, slot)
            for place in places.tolist():
                if place in bursts:
                    del self._due[place]
                    self._send(place, slot, bursts[place])
                else:
                    self._start_burst(place, slot, now)

    def _start_burst(self, place: int, slot: int, now: int) -> None:
        station, is_meter = self._stations[place], place in self._meters
        if station is None or place in self._bursts:
            return
        if is_meter:
            self.meter(place, False).poll(now)
        if burst := station.transmit(slot):
            self._send(place, slot, burst)
        if is_meter:
            self._lines[place].process()
            self._note(place)

    def _send(self, place: int, slot: int, burst: bytes) -> None:
        self._bursts[place] = burst
        if self.on_burst:
            self.on_burst(slot, place, burst)

    def _powers_from(self, sender: int, attenuation: int) -> Powers:
        return 10 ** ((self.wiring.levels(sender) - attenuation - self.wiring.noise) / 10)

    def _mixture_of(self, senders: tuple[tuple[int, int], ...]) -> tuple[Powers, Powers]:
        """The amplitude of the strongest, and the others' deviation in each of two dimensions."""
        first, *rows = (self._powers(*sender) for sender in senders)
        strongest, total = first.copy(), first.copy()
        for row in rows:
            np.maximum(strongest, row, out=strongest)
            total += row
        return np.sqrt(strongest), np.sqrt((total - strongest) / 2)

    def _sum(self, places: Iterable[int]) -> Powers:
        """The strongest of the same signals as it is, and the others as a Rayleigh fade on it."""
        senders = tuple([(place, self._attenuation(place)) for place in places])
        if len(senders) == 1:
            return self._powers(*senders[0])
        amplitude, deviation = self._mixture(senders)
        fade = self._rng.standard_normal((2, len(amplitude))) * deviation
        faded: Powers = (amplitude + fade[0]) ** 2 + fade[1] ** 2
        return faded

    def _carry_subframes(self, slot: int, now: int) -> None:
        groups: dict[tuple[bytes, int, int], list[int]] = defaultdict(list)
        for place, burst in self._bursts.items():
            key = burst[:PSDU_SIZE], self._grids.item(place), self._tunings.item(place)
            groups[key].append(place)
        senders = list(self._bursts)
        self._bursts = {p: b[PSDU_SIZE:] for p, b in self._bursts.items() if len(b) > PSDU_SIZE}

        powers = np.array([self._sum(group) for group in groups.values()])
        powers[:, senders] = 0
        if len(groups) == 1:
            signal, winners = powers[0], np.intp(0)
            found, intact = losses.chances(signal, 0)
        else:
            signal, winners = powers.max(axis=0), powers.argmax(axis=0)
            found, intact = losses.chances(signal, powers.sum(axis=0) - signal)
        luck = self._rng.random(len(signal))
        heard, whole = luck < found, luck < intact
        for index, (psdu, grid, tuning) in enumerate(groups):
            hearers = (heard & (winners == index) & (self._tunings == tuning)).nonzero()[0]
            damaged = bytearray(psdu)
            damaged[self._rng.integers(4, PSDU_SIZE)] ^= 0x10
            psdus = bytes(damaged), psdu
            for places in self._turns(hearers):
                levels, which = self._levels(signal, places), whole[places]
                left = ~self._overhear(places, slot, now, grid, psdus, which, levels)
                rest = places[left].tolist(), which[left].tolist(), levels[left].tolist()
                for place, good, level in zip(*rest, strict=True):
                    if place in self._sleepers.repeaters:
                        self._due[place] = slot + 1
                    else:
                        self._deliver(place, slot, now, grid, psdus[good], level)
        for place in senders:
            if place in self._meters and not self._sleepers.asleep[place]:
                self._note(place)

    def _overhear(
        self,
        places: Places,
        slot: int,
        now: int,
        grid: int,
        psdus: tuple[bytes, bytes],
        which: Flags,
        levels: Levels,
    ) -> Flags:
        """As `_deliver`, for the sleepers. Returns which places need nothing more."""
        sleepers = self._sleepers
        if not self._may_sleep:
            return np.zeros(len(places), np.bool_)
        done = sleepers.poll(places, now)
        hears = done.copy()
        if self._initiators > 1:
            hears &= (self._grids[places] == grid) | (sleepers.locked_to[places] == NO_BODY)
            self._grids[places[hears]] = grid
        done[hears] = sleepers.receive(places[hears], slot, psdus, which[hears], levels[hears])
        if sleepers.repeaters:
            repeats = np.zeros_like(sleepers.asleep)
            repeats[list(sleepers.repeaters)] = True
            done &= ~repeats[places]
        return done

    def _deliver(
        self, place: int, slot: int, now: int, grid: int, psdu: bytes, level: int
    ) -> None:
        if place < self._initiators:
            if station := self._stations[place]:
                station.receive(slot, bytearray(psdu), level)
            return
        line = self._lines[place]
        self.meter(place, False).poll(now)
        if grid != self._grids.item(place):
            if line.hold_grid:
                return
            self._grids[place] = grid
        line.receive(slot, psdu, level)
        line.process()
        self._note(place)

    def _levels(self, powers: Powers, places: Places) -> Levels:
        levels: Powers = 10 * np.log10(powers[places]) + self.wiring.noise[places]
        return np.rint(levels).astype(np.intp)

    def _carry_patterns(self, slot: int) -> None:
        """The sub-slots of a RepeaterCall."""
        calls = {}
        for place in (*range(self._initiators), *self._callers):
            call = getattr(self._stations[place], "call", None)
            if not call or slot >= call.first_slot + call.slots:
                self._callers.discard(place)
            elif slot >= call.first_slot and call.position is not None:
                calls[place] = call
        turns: dict[int, list[int]] = defaultdict(list)
        for place, call in sorted(calls.items()):
            position = call.position + (call.first_slot - slot) * SUB_SLOTS
            if position >= 0:
                turns[min(position, SUB_SLOTS)].append(place)
        for position in sorted(turns.keys() - {SUB_SLOTS}):
            senders = [place for place in turns.pop(position) if calls[place].turn()]
            if not senders:
                continue
            if self.on_burst:
                for place in senders:
                    self.on_burst(slot, place, b"")
            powers = self._sum(senders)
            waiting = np.array([place for later in turns.values() for place in later], np.intp)
            waiting = waiting[losses.chances(powers[waiting], 0)[0] > 0.5]
            waiting = waiting[self._grids[waiting] == self._grids[senders[0]]]
            levels = self._levels(powers, waiting)
            for place, level in zip(waiting.tolist(), levels.tolist(), strict=True):
                calls[place].hear(level)
