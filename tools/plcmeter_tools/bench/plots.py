"""The modem's curves."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .channel import ideal_loss
from .figures import Row
from .modem import Curves


def _curve(axes: Axes, points: dict[float, Row], label: str, bars: bool = True) -> None:
    values = np.array([row.value for row in points.values()])
    errors = np.abs(np.array([row.interval for row in points.values()]).T - values)
    axes.errorbar(
        list(points), values, errors if bars else None, marker=".", capsize=2, label=label
    )


def draw(curves: Curves, path: Path) -> None:
    figure = Figure(figsize=(13, 4.6), layout="constrained")
    noise, sine, sweep = figure.subplots(1, 3, sharey=True)
    decibels = np.linspace(10, 16, 61)
    noise.plot(decibels, [100 * ideal_loss(x) for x in decibels], "0.4", ls="--", label="theory")
    _curve(noise, curves["noise"], "plcmeter")
    _curve(noise, curves["faded"], "plcmeter, space 20 dB down")
    if "noise, minimodem" in curves:
        _curve(noise, curves["noise, minimodem"], "minimodem")
    noise.set(title="White noise", xlabel="Eb/N0, dB", ylabel="subframes lost, %", ylim=(-2, 102))
    _curve(sine, curves["sine"], "anywhere in 20-95 kHz")
    sine.set(title="A steady sine, at Eb/N0 25 dB", xlabel="sine over signal, dB")
    for name in (name for name in curves if name.startswith("sweep")):
        _curve(sweep, curves[name], f"+{name.split()[1]} dB", bars=False)
    for khz in (63.3, 74):
        sweep.axvline(khz, color="0.7", ls=":")
    sweep.set(title="By the sine's frequency (dotted: the tones)", xlabel="kHz")
    for axes in (noise, sine, sweep):
        axes.axhline(10, color="0.85", zorder=0)
        axes.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2)
    figure.savefig(path, dpi=90)
