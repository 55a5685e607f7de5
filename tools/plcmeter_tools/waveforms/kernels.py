"""The modem's kernels in NumPy. They leave every buffer as the viper kernels do, bit for bit.

`plcmeter/phy/kernels.py` and `modulator.py` say what each computes. A call of NumPy costs as much
as a thousand of its sums, so this code makes few, and leaves the shortest pieces to viper.
"""

from array import array
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from plcmeter.phy import kernels as viper
from plcmeter.phy import modulator

if TYPE_CHECKING:
    from plcmeter.phy.interfaces import Samples

Words = NDArray[np.int32]
Entries = NDArray[np.uint16]  # a row for each chip: I and Q of mark, then of space

# Below these, the viper kernels are quicker.
_FEWEST_SAMPLES = 64
_FEWEST_CHIPS = 8
_FEWEST_STEPS = 14
_SHORT = 4096  # samples

# The states of the correlator, notch, search and modulator, and the parts of the sums.
AT, LAST, LEFT, POSITION, CHIP, HEAD = range(6)
MARK, SPACE = 8, 12
BIAS = 1 << 24
_APPLIED, _BEFORE = 1, 2
_FITTED, _DUE, _PROBED, _SIZE, _RESIDUE, _ERROR = 8, 9, 10, 13, 14, 15
_MEAN, _DECISIONS = 1, 3
_PHASE = 0
_HISTORY, _TABLES = 2048, 3072

_PROBE = 19  # samples, of which the first three are not summed
_PATTERN = 0xAAA54C7
# Where the state has the decisions of the next four steps, by the quarter of a bit of the first.
_WORDS = [
    [_DECISIONS + (first + step) % 4 + 4 * detector for step in range(4) for detector in range(3)]
    for first in range(4)
]
_SEEDS = 5  # inputs before the differences: a zero, and two for each resonator


def probe(state: "array[int]", samples: "Samples", i: int, end: int) -> int:
    """Too few samples for NumPy: this is the viper kernel, for a whole probe at once."""
    due = i + state[_DUE]
    if not i + _PROBE <= due <= end:
        return viper.probe(state, samples, i, end)
    x3, x2, x1, *points = samples[due - _PROBE : due].tolist()
    coefficient = state[_FITTED] - 0x8000
    size = error = residue = 0
    for x0 in points:
        middle = x1 - x2
        rest = x0 - x3 - middle - ((coefficient * middle + 0x2000) >> 14)
        if middle < 0:
            size -= middle
            error -= rest
        else:
            size += middle
            error += rest
        residue += abs(rest)
        x3, x2, x1 = x2, x1, x0
    state[_DUE] = 0
    state[_PROBED], state[_PROBED + 1], state[_PROBED + 2] = x1, x2, x3
    state[_SIZE] += size
    state[_RESIDUE] += residue
    state[_ERROR] += error
    return due


def reject(state: "array[int]", filtered: "array[int]", samples: "Samples", count: int) -> int:
    if count < _FEWEST_SAMPLES:
        return viper.reject(state, filtered, samples, count)
    taken = np.empty(3 + count, np.int32)
    taken[2::-1] = state[_BEFORE : _BEFORE + 3]
    taken[3:] = np.frombuffer(samples, np.uint16, count, 2 * state[AT])
    steps = taken[1:] - taken[:-1]
    rest = steps[2:] + steps[:-2] + 2048 - ((state[_APPLIED] - 0x8000) * steps[1:-1] >> 14)
    np.frombuffer(filtered, np.uint16, count)[:] = np.minimum(np.maximum(rest, 0), 4095)
    state[_BEFORE : _BEFORE + 3] = array("I", taken[:-4:-1].tobytes())
    return count


def _load(ring: Entries, first: int, count: int) -> Entries:
    first %= len(ring)
    if first + count > len(ring):
        return np.concatenate((ring[first:], _load(ring, 0, first + count - len(ring))))
    return ring[first : first + count]


def ring_rows(sums: "array[int]", first: int, count: int) -> Entries:
    return _load(np.frombuffer(sums, np.uint16, _HISTORY).reshape(-1, 4), first, count)


class _Layout(NamedTuple):
    """A piece as a matrix, with a column for each chip and tone. The last chip is unfinished."""

    sources: NDArray[np.intp]
    coefficients: Words
    ends: NDArray[np.intp]  # of the chips, in samples after the first one's end


def _layout(chip: int, fraction: int, left: int, count: int, mark: int, space: int) -> _Layout:
    """Each chip ends in the last row. Zeros fill the rows above it, and move no resonator."""
    finished = (((count - left + 1) << 14) - fraction - 1) // chip + 1
    ends = np.arange(fraction, fraction + chip * finished + 1, chip) >> 14
    stops = (ends + (left + _SEEDS)).repeat(2)
    stops[-2:] = count + _SEEDS
    rows = (chip + 0x3FFF) >> 14
    sources = stops + np.arange(-rows, 0)[:, None]
    sources[0, 2:] *= sources[0, 2:] >= stops[:-2]
    sources[: rows - (stops[-1] - stops[-3]), -2:] = 0
    # What the resonators hold enters as two inputs, in place of samples that were taken before.
    if taken := rows - left:
        sources[:taken, :2] = 0
        sources[max(taken - 2, 0) : taken, :2] = ((1, 2), (3, 4))[-taken:]
    coefficients = np.empty(len(stops), np.int32)
    coefficients[::2], coefficients[1::2] = mark, space
    return _Layout(sources, coefficients, ends)


_short_layout, _long_layout = lru_cache(256)(_layout), lru_cache(5)(_layout)


@lru_cache(4)
def _turns(tables: bytes, mark: int, space: int) -> Words:
    """The cosine and sine of both tones, at each sample of their period of 65536 and one more."""
    sines = np.frombuffer(tables, np.uint16).astype(np.int32).reshape(2, 320) - 0x8000
    pairs = np.stack((sines[:, 64:], sines[:, :256]), -1).view(np.int64)[..., 0]
    turns = np.empty((0x10001, 2), np.int64)
    for tone, step in enumerate((mark, space)):
        turns[:, tone] = pairs[tone].take(np.arange(0x10001) * step >> 8 & 255)
    return turns.view(np.int32)


class Chips:
    """What the samples from `state[AT]` to `end` give. They must finish a chip.

    Each chip starts from silence, so the resonators of all chips can run side by side.
    """

    def __init__(
        self, state: "array[int]", sums: "array[int]", samples: "Samples", end: int
    ) -> None:
        at, last, left, position, chip, head, q, shift = state[:MARK]
        mark1, mark2, mark, mark_step, space1, space2, space, space_step = state[MARK : SPACE + 4]
        mark, mark2, space, space2 = mark - BIAS, mark2 - BIAS, space - BIAS, space2 - BIAS
        count = end - at
        lay_out = _long_layout if count > _SHORT else _short_layout
        sources, coefficients, self.ends = lay_out(
            chip, position & 0x3FFF, left, count, mark, space
        )

        inputs = np.empty(_SEEDS + count, np.int32)
        taken = np.frombuffer(samples, np.uint16, count, 2 * at).astype(np.int32)
        np.subtract(taken[1:], taken[:-1], inputs[_SEEDS + 1 :])
        mark1 -= BIAS + (mark * mark2 >> q)
        space1 -= BIAS + (space * space2 >> q)
        inputs[: _SEEDS + 1] = 0, mark2, space2, mark1, space1, taken.item(0) - last
        s2, s1, *rows = inputs.take(sources)
        bits = np.array(q, np.int32)
        s1 += coefficients * s2 >> bits
        for row in rows:
            row += coefficients * s1 >> bits
            row -= s2
            s1, s2 = row, s1
        self.unfinished = s1.item(-2), s2.item(-2), s1.item(-1), s2.item(-1)

        turns = _turns(sums[_TABLES : _TABLES + 640].tobytes(), mark_step, space_step)
        ends = (self.ends[:-1] + (position >> 14)) & 0xFFFF
        turned = turns.take(ends, 0).ravel() * s1[:-2].repeat(2)
        turned -= turns[1:].take(ends, 0).ravel() * s2[:-2].repeat(2)
        turned >>= shift - 1
        turned += 0x10001
        turned >>= 1

        entries = np.frombuffer(sums, np.uint16, _TABLES).reshape(-1, 4)
        chips = turned.astype(np.uint16).reshape(-1, 4)
        changes = chips - np.concatenate((_load(entries[512:], head - 7, 8), chips))[:-8]
        changes[0] += entries[head & 511]
        self.totals: Entries = np.add.accumulate(changes, dtype=np.uint16)
        self._parts = array("H", self.totals.tobytes()), array("H", chips.tobytes())

    def store(self, state: "array[int]", sums: "array[int]", first: int, stop: int) -> None:
        """Add these chips, 256 at most, to the ring and the history."""
        head, count = state[HEAD], stop - first
        for parts, origin, size in zip(self._parts, (0, _HISTORY), (2048, 1024), strict=True):
            at = 4 * (head + 1) % size
            room = min(4 * count, size - at)
            sums[origin + at : origin + at + room] = parts[4 * first : 4 * first + room]
            if room < 4 * count:
                sums[origin : origin + 4 * count - room] = parts[4 * first + room : 4 * stop]
        state[HEAD] = (head + count) & 0xFFFFFF
        state[POSITION] = (state[POSITION] + count * state[CHIP]) & 0x3FFFFFFF


def correlate(state: "array[int]", sums: "array[int]", samples: "Samples", end: int) -> int:
    count = end - state[AT]
    if not _FEWEST_CHIPS <= (count << 14) // state[CHIP] < 256:
        return viper.correlate(state, sums, samples, end)
    chips = Chips(state, sums, samples, end)
    chips.store(state, sums, 0, len(chips.totals))
    state[LAST] = samples[end - 1]
    state[LEFT] += chips.ends.item(-1) - count
    for i, value in zip((MARK, MARK + 1, SPACE, SPACE + 1), chips.unfinished, strict=True):
        state[i] = value + BIAS
    return state[HEAD]


def envelopes(ring: "array[int]", at: int, smooth: int) -> int:
    """The slicer asks for one bit at a time, so this is the viper kernel, unrolled."""
    i = (at & 511) << 2
    if not smooth:
        a, b, c, d = ring[i : i + 4]
    elif 8 <= i < 2040:
        a2, b2, c2, d2, a1, b1, c1, d1, a, b, c, d, a3, b3, c3, d3, a4, b4, c4, d4 = ring[
            i - 8 : i + 12
        ]
        a = (2 * (a1 + a + a3) + a2 + a4) >> 3
        b = (2 * (b1 + b + b3) + b2 + b4) >> 3
        c = (2 * (c1 + c + c3) + c2 + c4) >> 3
        d = (2 * (d1 + d + d3) + d2 + d4) >> 3
    else:
        return viper.envelopes(ring, at, smooth)
    a, b, c, d = abs(a - 0x8000), abs(b - 0x8000), abs(c - 0x8000), abs(d - 0x8000)
    if b > a:
        a, b = b, a
    if d > c:
        c, d = d, c
    b = (b >> 1) - (a >> 3)
    d = (d >> 1) - (c >> 3)
    return (a + b if b > 0 else a) << 15 | (c + d if d > 0 else c)


def magnitudes(rows: Entries, smooth: int, step: int = 1) -> Words:
    """The envelopes of mark and space at every `step`th row, but for two rows at either end."""
    if smooth:
        # The window 1 2 2 2 1 is the product of 1 1, of 1 1 again, and of 1 0 1.
        parts = rows.astype(np.int32)
        parts = parts[1:] + parts[:-1]
        parts = parts[:-1:step] + parts[1::step]
        parts = (parts[2 // step :] + parts[: -2 // step]) >> 3
    else:
        parts = rows[2:-2:step].astype(np.int32)
    flat = np.abs(parts - 0x8000).ravel()
    large, small = np.maximum(flat[::2], flat[1::2]), np.minimum(flat[::2], flat[1::2])
    both: Words = np.maximum(large - (large >> 3) + (small >> 1), large).reshape(-1, 2)
    return both


class Steps:
    """The search from `state` on, over smooth envelopes two chips apart, as far as a header."""

    def __init__(self, state: "array[int]", both: Words) -> None:
        self.at = state[AT]
        self.count = len(both)
        # Each mean rounds what the one before it left. So they come one by one, but both at once.
        mean = state[_MEAN] | state[_MEAN + 1] << 32
        pairs = np.ascontiguousarray(both).view(np.int64).ravel().tolist()
        self._means = array(
            "q", [mean := mean + pair - (mean >> 4 & 0xFFFFFF00FFFFFF) for pair in pairs]
        )
        means = np.frombuffer(self._means, np.int32) >> 4

        # For each of four old steps and all the new ones, a word for each detector.
        words = np.empty(12 + 3 * self.count, np.int32)
        words[:12] = [state[i] for i in _WORDS[self.at >> 1 & 3]]
        mark, space = both.T
        words[12::3], words[13::3] = mark > means[::2], space < means[1::2]
        words[14::3] = space < mark
        for bits in 1, 2, 4, 8, 16:
            words[12 * bits :] |= words[: -12 * bits] << bits
        words &= 0xFFFFFFF
        self._words = words

        wrong = words[12:] ^ _PATTERN
        for _ in range(3):
            wrong &= wrong - 1
        self.found = 0
        step = int(wrong.argmin()) // 3
        for detector, rest in enumerate(wrong[3 * step : 3 * step + 3].tolist(), 1):
            if not rest:
                self.found, self.count = detector, step + 1

    def take(self, state: "array[int]", count: int) -> int:
        """Put `state` after `count` steps, or after the last. Returns what the search does."""
        count = min(count, self.count)
        state[AT] = at = (self.at + 2 * count) & 0xFFFFFF
        state[_MEAN + 1], state[_MEAN] = divmod(self._means[count - 1], 1 << 32)
        words = self._words[3 * count : 3 * count + 12].tolist()
        for i, word in zip(_WORDS[at >> 1 & 3], words, strict=True):
            state[i] = word
        return self.found if count == self.count else 0


def steps_until(head: int, at: int) -> int:
    """The steps of a search from `at` that leave ten chips ahead."""
    ahead = (head - at - 10) & 0xFFFFFF
    return 0 if ahead & 0x800000 else ahead // 2 + 1


def search(state: "array[int]", sums: "array[int]", head: int) -> int:
    count = steps_until(head, state[AT])
    if not _FEWEST_STEPS <= count <= 256:
        return viper.search(state, sums, head)
    rows = ring_rows(sums, state[AT] - 2, 2 * count + 3)
    return Steps(state, magnitudes(rows, 1, 2)).take(state, count)


def synthesize(
    state: "array[int]", burst: bytes, table: "array[int]", out: "Samples", start: int, end: int
) -> int:
    """The viper kernel, given no room for samples, still moves on from bit to bit."""
    counts, steps, origins = [], [], []
    at = start
    while True:
        count, step = min(state[modulator.LEFT], end - at), state[modulator.STEP]
        counts.append(count)
        steps.append(step)
        origins.append(state[_PHASE] - step * at)
        at += count
        state[modulator.LEFT] -= count
        state[_PHASE] = (state[_PHASE] + step * count) & 0xFFFFFF
        modulator.synthesize(state, burst, table, out, at, at)
        if at == end or not state[modulator.LEFT]:
            break
    origin, slope = np.array((origins, steps)).repeat(counts, 1)
    samples = np.frombuffer(out, np.uint16)
    phases = origin + slope * np.arange(start, at)
    samples[start:at] = np.frombuffer(table, np.uint16).take(phases >> 16 & 255)
    samples[at:end] = table[0]
    return at
