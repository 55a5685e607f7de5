"""The subframe fidelity: whole subframes arrive or are lost, by our modem's measured chances."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from plcmeter.meter import Meter
from plcmeter.phy import PSDU_SIZE, SUB_SLOTS

from . import losses
from .medium import SimulatedMedium
from .wiring import Wiring

Powers = NDArray[np.float64]  # at every place, in units of the noise there

_POLL_SLOTS = 64  # between polls of the meters that hear nothing
_CACHED_ROWS = 1024  # enough for the repeaters of the largest feeder


def _tuning(line: dict[str, int]) -> tuple[int, int, int]:
    return line["mark_hz"], line["space_hz"], line["baud"]


class SubframeMedium(SimulatedMedium):
    """In each slot a station may get the strongest subframe. The others interfere with it.

    Copies of one subframe add up with random phases. Only meters that hear something or have
    something to send cost time.
    """

    def __init__(
        self, wiring: Wiring, meters: Sequence[Meter], settings: dict[str, int], seed: int
    ) -> None:
        super().__init__(wiring, meters, settings, seed)
        self._powers = functools.lru_cache(_CACHED_ROWS)(self._powers_from)
        self._bursts: dict[int, bytes] = {}  # what is left of each sender's
        self._due: dict[int, int] = {}
        self._callers: set[int] = set()  # the meters in a RepeaterCall
        # The concentrator whose slot grid each station is on.
        self._grids = list(wiring.roots)
        self._tunings = [_tuning(settings)] * self._initiators
        self._tunings += [_tuning(meter.config["line"]) for meter in meters]
        self._retuned = dict.fromkeys(self._meters, 0)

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
        for place, meter in self._meters.items():
            meter.poll(now)
            self._note(place)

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

    def _start_bursts(self, slot: int, now: int) -> None:
        ready = [place for place, due in self._due.items() if due <= slot]
        for place in (*range(self._initiators), *ready):
            station, meter = self._stations[place], self._meters.get(place)
            if station is None or place in self._bursts:
                continue
            if meter:
                meter.poll(now)
            if burst := station.transmit(slot):
                self._bursts[place] = burst
                if self.on_burst:
                    self.on_burst(slot, place, burst)
            if meter:
                self._lines[place].process()
                self._note(place)

    def _powers_from(self, sender: int, attenuation: int) -> Powers:
        return 10 ** ((self.wiring.levels(sender) - attenuation - self.wiring.noise) / 10)

    def _sum(self, senders: Iterable[int]) -> Powers:
        """The strongest of the same signals as it is, and the others as a Rayleigh fade on it."""
        first, *rows = (self._powers(place, self._attenuation(place)) for place in senders)
        if not rows:
            return first
        strongest, total = first.copy(), first.copy()
        for row in rows:
            np.maximum(strongest, row, out=strongest)
            total += row
        fade = self._rng.standard_normal((2, len(total))) * np.sqrt((total - strongest) / 2)
        faded: Powers = (np.sqrt(strongest) + fade[0]) ** 2 + fade[1] ** 2
        return faded

    def _carry_subframes(self, slot: int, now: int) -> None:
        groups: dict[tuple[bytes, int, object], list[int]] = defaultdict(list)
        for place, burst in self._bursts.items():
            groups[burst[:PSDU_SIZE], self._grids[place], self._tunings[place]].append(place)
        senders = list(self._bursts)
        self._bursts = {p: b[PSDU_SIZE:] for p, b in self._bursts.items() if len(b) > PSDU_SIZE}

        powers = np.array([self._sum(group) for group in groups.values()])
        powers[:, senders] = 0
        signal, winners = powers.max(axis=0), powers.argmax(axis=0)
        found, intact = losses.chances(signal, powers.sum(axis=0) - signal)
        luck = self._rng.random(len(signal))
        for index, (psdu, grid, tuning) in enumerate(groups):
            places = np.flatnonzero((luck < found) & (winners == index))
            levels = self._levels(signal, places)
            goods = (luck < intact)[places].tolist()
            damaged = bytearray(psdu)
            damaged[self._rng.integers(4, PSDU_SIZE)] ^= 0x10
            for place, level, good in zip(places.tolist(), levels, goods, strict=True):
                station, meter = self._stations[place], self._meters.get(place)
                if station is None or self._tunings[place] != tuning:
                    continue
                if not meter:
                    station.receive(slot, bytearray(psdu if good else damaged), level)
                    continue
                line = self._lines[place]
                meter.poll(now)
                if grid != self._grids[place]:
                    if line.hold_grid:
                        continue
                    self._grids[place] = grid
                line.receive(slot, psdu if good else damaged, level)
                line.process()
                self._note(place)
        for place in senders:
            if place in self._meters:
                self._note(place)

    def _levels(self, powers: Powers, places: NDArray[np.intp]) -> list[int]:
        levels = 10 * np.log10(powers[places]) + self.wiring.noise[places]
        return list(np.rint(levels).astype(int).tolist())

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
            for place, level in zip(waiting.tolist(), self._levels(powers, waiting), strict=True):
                if self._grids[place] == self._grids[senders[0]]:
                    calls[place].hear(level)
