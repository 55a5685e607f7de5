"""The cables of a feeder: how loud each station is at every other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Levels = NDArray[np.float64]

_APART = 1000.0  # dB from each tree to an imaginary common root


@dataclass(frozen=True)
class Place:
    """Where a station hangs: `loss` dB beyond its `parent`. A concentrator has none.

    `phase` is 1 to 3, or 0 for a concentrator, which is coupled to all three. `noise` is in
    dBµV over a bandwidth of the bit rate, so that a level minus the noise is Eb/N0.
    """

    name: str
    noise: float
    parent: int | None = None
    loss: float = 0
    phase: int = 0


class Wiring:
    """One tree of cables for each concentrator, and `crosstalk` as (place, place, loss).

    Parents come before their children. Memory grows with the places, not with their pairs.
    """

    def __init__(
        self,
        places: Sequence[Place],
        level: float,
        phase_loss: float = 0,
        crosstalk: Sequence[tuple[int, int, float]] = (),
    ) -> None:
        self.places = places
        self.level = level
        self.crosstalk = crosstalk
        self.noise: Levels = np.array([place.noise for place in places], np.float64)
        self.roots: list[int] = []  # the concentrator of each place
        self.children: list[list[int]] = [[] for _ in places]
        self._phase_loss = phase_loss
        self._phases = np.array([place.phase for place in places])
        self._depth = np.full(len(places), _APART)
        forks = np.zeros(len(places))
        for index, place in enumerate(places):
            self.roots.append(index if place.parent is None else self.roots[place.parent])
            if place.parent is not None:
                self.children[place.parent].append(index)
                forks[index] = self._depth[place.parent]
                self._depth[index] = forks[index] + place.loss

        self.order: list[int] = []  # depth first
        pending = sorted(set(self.roots), reverse=True)
        while pending:
            self.order.append(pending.pop())
            pending += reversed(self.children[self.order[-1]])
        self._forks = forks[self.order]
        self._rank = np.argsort(self.order)

    def levels(self, sender: int) -> Levels:
        """What every place receives, in dBµV, when `sender` sends at full strength."""
        losses = self.cable_losses(sender)
        for one, other, loss in self.crosstalk:
            for near, far in (one, other), (other, one):
                losses = np.minimum(losses, losses[near] + loss + self.cable_losses(far))
        if phase := self.places[sender].phase:
            losses += self._phase_loss * ((self._phases != phase) & (self._phases != 0))
        return self.level - losses

    def cable_losses(self, start: int) -> Levels:
        # In depth-first order, the paths of two places part at the shallowest fork between them.
        rank = self._rank[start]
        before = np.minimum.accumulate(self._forks[rank:0:-1])[::-1]
        after = np.minimum.accumulate(self._forks[rank + 1 :])
        parting = np.concatenate((before, [self._depth[start]], after))[self._rank]
        losses: Levels = self._depth[start] + self._depth - 2 * parting
        return losses
