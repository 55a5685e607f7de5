"""A picture of what the receiver saw in a recording. Its memory does not grow with the length."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from plcmeter.phy import SLOT_BITS, SUBFRAME_BITS
from plcmeter.phy.demodulator import Demodulator

from ..inputs import UserError
from . import kernels
from .transceiver import Signal

_BINS = 1500
_FFT = 1024
_TICKS = 4  # envelopes a bit
_HALF_SLOT = _TICKS * SLOT_BITS // 2
_METHODS = "space alone", "mark alone", "both tones", "mostly space", "mostly mark"
_MARK, _SPACE, _GOOD, _BAD = "tab:blue", "tab:orange", "tab:green", "tab:red"
_HEADER = bytes.fromhex("AAAA54C7")


@dataclass
class Detail:
    """One slot's envelopes, and its subframe if one was found. The highest rank is drawn."""

    rank: tuple[int, float]
    title: str
    end: float  # seconds, of the last envelope
    levels: NDArray[np.float64]
    bits: NDArray[np.uint8] | None = None
    bits_end: float = 0


class Scope:
    def __init__(self, line: dict[str, int], seconds: float) -> None:
        self.line = line
        self.seconds = seconds
        self.power = np.zeros(_FFT // 2 + 1)
        self.strongest = np.zeros(_FFT // 2 + 1)
        bins = max(1, min(_BINS, int(seconds * line["baud"] / 2)))
        self.peaks = np.zeros((bins, 2))
        # By bin, so that there are few: (start, end) in seconds, and whether it was good.
        self.frames: dict[tuple[int, bool], tuple[float, float]] = {}
        self.detail: Detail | None = None
        self._windows = 0
        self._recent: kernels.Words = np.zeros((0, 2), np.int32)  # the envelopes of the last slot
        self._chip = self._ticks = 0
        self._pending: Detail | None = None  # the least clear subframe of the frame under way

    def add_signal(self, signal: Signal) -> None:
        rows = signal[: len(signal) // _FFT * _FFT].reshape(-1, _FFT)
        if len(rows):
            power = np.abs(np.fft.rfft(rows * np.hanning(_FFT)) * 4 / _FFT) ** 2
            self.power += (power.sum(axis=0) - len(rows) * self.power) / (
                self._windows + len(rows)
            )
            self.strongest = np.maximum(self.strongest, power.max(axis=0))
            self._windows += len(rows)

    def follow(self, demodulator: Demodulator) -> None:
        correlator = demodulator.correlator
        while 2 <= (ahead := (correlator.head - self._chip) & 0xFFFFFF) < 512:
            count = min(ahead // 2, _HALF_SLOT - self._ticks % _HALF_SLOT)
            rows = kernels.ring_rows(correlator.ring, self._chip, 2 * count + 3)
            levels = kernels.magnitudes(rows, 0, 2)
            seconds = (self._ticks + 1 + np.arange(count)) / _TICKS / self.line["baud"]
            bins = (seconds / self.seconds * len(self.peaks)).astype(int)
            np.maximum.at(self.peaks, np.minimum(bins, len(self.peaks) - 1), levels)
            self._recent = np.concatenate((self._recent, levels))[-2 * _HALF_SLOT :]
            self._chip += 2 * count
            self._ticks += count
            if self._ticks % _HALF_SLOT == 0:
                self._offer(self._snapshot(0, "No header was found. The loudest stretch"))
        if self.detail is None and self._now() >= self.seconds and len(self._recent):
            self._offer(self._snapshot(0, "No header was found"))

    def add_subframe(self, demodulator: Demodulator, frame: bytes | None, dropped: bool) -> None:
        end = self._now() - demodulator.age() / self.line["sample_rate"]
        s1, n1, s0, n0 = (20 * np.log10(max(level, 1)) for level in demodulator.quality)
        title = (
            f"decided on {_METHODS[demodulator.method() - 1]}; "
            f"signal over noise: mark {s1 - n1:.0f} dB, space {s0 - n0:.0f} dB"
        )
        detail = self._snapshot(1, title)
        detail.rank = 1, -max(s1 - n1, s0 - n0)
        detail.bits = np.unpackbits(np.frombuffer(_HEADER + demodulator.psdu, np.uint8))
        detail.bits_end = end
        if self._pending is None or detail.rank > self._pending.rank:
            self._pending = detail
        if frame or dropped:
            slots = len(frame) // 36 if frame else 1
            start = end - (slots * SLOT_BITS - 24) / self.line["baud"]
            self.frames.setdefault((self._bin(start), not dropped), (start, end))
            worst, self._pending = self._pending, None
            worst.rank = 1 + dropped, worst.rank[1]
            worst.title = (
                f"A subframe of a {'dropped' if dropped else 'good'} frame: {worst.title}"
            )
            self._offer(worst)
        elif self.detail is None or self.detail.rank[0] == 0:
            self._offer(self._snapshot(0, "A frame began but did not end"))

    def _snapshot(self, rank: int, title: str) -> Detail:
        levels = self._recent / 8
        return Detail((rank, float(levels.sum())), title, self._now(), levels)

    def _offer(self, detail: Detail) -> None:
        if self.detail is None or detail.rank > self.detail.rank:
            self.detail = detail

    def _now(self) -> float:
        return self._ticks / _TICKS / self.line["baud"]

    def _bin(self, seconds: float) -> int:
        return min(max(int(seconds / self.seconds * len(self.peaks)), 0), len(self.peaks) - 1)


def check_path(path: str) -> None:
    """Refuse now what would fail only after the whole recording."""
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UserError(f"--plot: {path} must end in .png, .svg or .pdf")
    if not Path(path).parent.is_dir():
        raise UserError(f"--plot: there is no folder {Path(path).parent}")


def _spectrum(axes: Axes, scope: Scope) -> None:
    khz = np.fft.rfftfreq(_FFT, 1000 / scope.line["sample_rate"])
    top = max(scope.strongest.max(), 1e-9)
    for power, label, colour in ((scope.strongest, "peak", "0.75"), (scope.power, "mean", "0.1")):
        axes.plot(khz, 10 * np.log10(power / top + 1e-10), colour, linewidth=0.8, label=label)
    for tone, colour in (("mark", _MARK), ("space", _SPACE)):
        axes.axvline(scope.line[f"{tone}_hz"] / 1000, color=colour, linestyle=":", label=tone)
    axes.set(title="Spectrum", xlabel="kHz", ylabel="dB", xlim=(0, khz[-1]))


def _overview(axes: Axes, scope: Scope) -> None:
    times = (np.arange(len(scope.peaks)) + 0.5) * scope.seconds / len(scope.peaks)
    for column, (tone, colour) in enumerate((("mark", _MARK), ("space", _SPACE))):
        axes.plot(times, scope.peaks[:, column] / 8, colour, linewidth=0.6, label=tone)
    for good, label, colour in ((True, "good frame", _GOOD), (False, "dropped", _BAD)):
        spans = [(a, b - a) for (_, ok), (a, b) in scope.frames.items() if ok == good]
        band = axes.get_xaxis_transform()
        axes.broken_barh(spans, (0, 1), color=colour, alpha=0.18, transform=band, label=label)
    axes.set(title="Envelopes and frames", xlabel="s", ylabel="counts", xlim=(0, scope.seconds))


def _detail(axes: Axes, detail: Detail, baud: int) -> None:
    # An envelope covers the bit before it, so it is drawn half a bit back.
    times = detail.end - (np.arange(len(detail.levels))[::-1] / _TICKS + 0.5) / baud
    for column, (tone, colour) in enumerate((("mark", _MARK), ("space", _SPACE))):
        axes.plot(times, detail.levels[:, column], colour, linewidth=0.7, label=tone)
    if detail.bits is not None:
        edges = detail.bits_end - np.arange(SUBFRAME_BITS + 1)[::-1] / baud
        top = max(detail.levels.max(), 1)
        values = top * (0.12 * detail.bits - 0.2)
        axes.stairs(values, edges, baseline=None, color="0.1", linewidth=0.7, label="decisions")
        axes.axvspan(edges[0], edges[32], color="0.5", alpha=0.15, label="header")
    axes.set(title=detail.title, xlabel="s", ylabel="counts")
    axes.margins(x=0)


def draw(scopes: dict[int, Scope], name: str, path: str) -> None:
    """Of several channels it draws the one with most frames, or else the clearest tones."""
    channel = max(scopes, key=lambda i: (len(scopes[i].frames), scopes[i].peaks.sum()))
    scope = scopes[channel]
    figure = Figure(figsize=(14, 9), layout="constrained")
    figure.suptitle(
        name + (f", channel {channel + 1}" if len(scopes) > 1 else ""), parse_math=False
    )
    panels = figure.subplots(3)
    _spectrum(panels[0], scope)
    _overview(panels[1], scope)
    if scope.detail:
        _detail(panels[2], scope.detail, scope.line["baud"])
    for axes in panels[: 3 if scope.detail else 2]:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    figure.savefig(path, dpi=100)
