"""Measured figures and their confidence intervals."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

_Z = 1.96


@dataclass(frozen=True)
class Row:
    """`interval` holds the true value with 95 % confidence."""

    name: str
    value: float
    unit: str = ""
    interval: tuple[float, float] | None = None

    def __str__(self) -> str:
        digits = 0 if self.value == int(self.value) and not self.interval else 1
        digits += self.unit == "times"
        text = f"{self.name:<58}{self.value:>10,.{digits}f} {self.unit:<6}"
        if self.interval:
            text += f"  ({self.interval[0]:,.{digits}f} to {self.interval[1]:,.{digits}f})"
        return text.rstrip()


def share(name: str, count: int, total: int) -> Row:
    """A percentage with Wilson's interval."""
    middle = (count + _Z**2 / 2) / (total + _Z**2)
    half = _Z / (total + _Z**2) * (count * (total - count) / total + _Z**2 / 4) ** 0.5
    return Row(
        name, 100 * count / total, "%", (max(0, 100 * (middle - half)), 100 * (middle + half))
    )


def mean(name: str, samples: Sequence[float], unit: str, student_t: float) -> Row:
    value = statistics.fmean(samples)
    half = student_t * statistics.stdev(samples) / len(samples) ** 0.5
    return Row(name, value, unit, (value - half, value + half))
