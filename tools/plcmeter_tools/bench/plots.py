"""The modem's curves: one question to a panel, and each curve named where it runs."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .channel import ideal_loss
from .figures import Row
from .modem import Curves

_OURS, _HARDER, _HARDEST, _PEER = "#0b62a4", "#d1730a", "#a8324a", "0.45"


def _curve(axes: Axes, points: dict[float, Row], colour: str) -> None:
    low, high = np.array([row.interval for row in points.values()]).T
    axes.fill_between(list(points), low, high, color=colour, alpha=0.15, linewidth=0)
    axes.plot(list(points), [row.value for row in points.values()], ".-", color=colour)


def _name(axes: Axes, text: str, colour: str, x: float, y: float, side: str) -> None:
    """`side` is the point of the compass at which the text stands, such as "ne"."""
    north, east = side[0] == "n", side[1] == "e"
    axes.annotate(
        text,
        (x, y),
        (6 if east else -6, 4 if north else -4),
        textcoords="offset points",
        color=colour,
        weight="bold",
        ha="left" if east else "right",
        va="bottom" if north else "top",
    )


def draw(curves: Curves, path: Path) -> None:
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    noise, impulses, sine, sweep = panels = figure.subplots(2, 2, sharey=True).ravel()

    def add(axes: Axes, name: str, text: str, colour: str, x: float, side: str = "ne") -> None:
        if name in curves:
            _curve(axes, curves[name], colour)
            x = min(curves[name], key=lambda other: abs(other - x))
            _name(axes, text, colour, x, curves[name][x].value, side)

    decibels = np.linspace(10, 18, 81)
    noise.plot(decibels, [100 * ideal_loss(x) for x in decibels], "k--", linewidth=1)
    _name(noise, "theory", "k", 11.2, 100 * ideal_loss(11.2), "sw")
    add(noise, "noise, minimodem", "minimodem", _PEER, 10)
    add(noise, "noise", "plcmeter", _OURS, 13.5)
    add(noise, "faded", "plcmeter, with one\ntone 20 dB down", _HARDER, 14)
    noise.set(title="White noise", xlabel="Eb/N0, dB")

    for us, colour, x in (400, _HARDEST, 25), (200, _HARDER, 15), (100, _OURS, 10):
        add(impulses, f"impulses {us}", f"{us} µs", colour, x)
    impulses.set(title="100 impulses a second, by their length", xlabel="impulse over signal, dB")

    add(sine, "sine, minimodem", "minimodem,\none sine", _PEER, 20, "nw")
    add(sine, "two sines", "plcmeter,\ntwo sines", _HARDER, 30, "se")
    add(sine, "sine", "plcmeter, one sine", _OURS, 30)
    sine.set(title="Steady sines anywhere in 20-95 kHz", xlabel="each sine over signal, dB")

    add(sweep, "sweep 40", "plcmeter", _OURS, 24)
    for khz, tone, side in (63.3, "mark", "nw"), (74, "space", "ne"):
        sweep.axvline(khz, color="0.7", linestyle=":")
        _name(sweep, tone, _PEER, khz, 88, side)
    sweep.set(title="One sine 40 dB over the signal", xlabel="its frequency, kHz")

    for axes in panels:
        axes.axhline(10, color="0.8", linewidth=1, zorder=0)
        axes.spines[["top", "right"]].set_visible(False)
        axes.set(ylim=(-3, 103), yticks=(0, 10, 25, 50, 75, 100))
    figure.supylabel("subframes lost, % (lower is better)", size="medium")
    figure.savefig(path, dpi=90)
