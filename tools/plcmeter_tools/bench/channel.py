"""Bad lines in floating point. Nothing here uses the firmware."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

RATE, BAUD = 192000, 2400
_TONES = np.array([74000.0, 63300.0])
_HEADER = bytes.fromhex("AAAA54C7")


@dataclass(frozen=True)
class Channel:
    """Levels in dB are relative to the stronger tone of one sender, and so is Eb."""

    ebn0: float
    space_db: float = 0
    mark_db: float = 0
    sine_hz: tuple[float, float] | None = None  # each subframe draws its own from this range
    sine_db: float = 20
    second_db: float | None = None  # of another sine from that range
    drift: float = 0  # of the sines, in Hz a second, away from the nearer end of 20-95 kHz
    lead: int = 0  # further bits of line before the subframe
    clock: float = 0  # the bit clock's relative error
    tones: float = 0  # likewise
    counts: float = 200  # the amplitude at the converter
    senders: int = 1
    ppm: float = 0  # each sender's tones are off by up to this
    impulse_us: float = 0  # of white noise, a hundred times a second
    impulse_db: float = 20
    padding: int = 0  # zero bytes before the last three

    def psdu(self, rng: np.random.Generator) -> bytes:
        return rng.bytes(35 - self.padding) + bytes(self.padding) + rng.bytes(3)

    def samples(self, bits: NDArray[np.uint8], rng: np.random.Generator) -> NDArray[np.uint16]:
        """A stretch of line with these bits in it, at an offset of their own."""
        time = np.arange(RATE * (len(bits) + 72 + self.lead) // BAUD) / RATE
        position = (time - rng.uniform(0.015, 0.022)) * BAUD * (1 + self.clock) - self.lead
        bit = bits[np.clip(position, 0, len(bits) - 1).astype(int)]
        level = (10 ** (np.array([self.space_db, self.mark_db]) / 20))[bit]
        level *= (position >= 0) & (position < len(bits))
        phase = 2 * np.pi * np.cumsum(_TONES[bit]) * (1 + self.tones) / RATE
        signal = rng.normal(0, (RATE / BAUD / 4 / 10 ** (self.ebn0 / 10)) ** 0.5, len(time))
        for _ in range(self.senders):
            error = 1 + rng.uniform(-self.ppm, self.ppm) / 1e6
            signal += level * np.sin(phase * error + rng.uniform(0, 2 * np.pi))
        for db in self.sine_db, self.second_db:
            if self.sine_hz and db is not None:
                hz = rng.uniform(*self.sine_hz)
                turns = (hz + np.sign(57500 - hz) * self.drift * time / 2) * time + rng.uniform()
                signal += 10 ** (db / 20) * np.sin(2 * np.pi * turns)
        if self.impulse_us:
            during = (time + rng.uniform(0, 0.01)) % 0.01 < self.impulse_us / 1e6
            signal[during] += rng.normal(0, 10 ** (self.impulse_db / 20), during.sum())
        return np.clip(np.rint(2048 + self.counts * signal), 0, 4095).astype(np.uint16)


def subframe_bits(psdu: bytes) -> NDArray[np.uint8]:
    return np.unpackbits(np.frombuffer(_HEADER + psdu, np.uint8))


def serial_bits(psdu: bytes) -> NDArray[np.uint8]:
    """The same bytes as a serial modem wants them: with start and stop bits, after a leader."""
    rows = np.unpackbits(np.frombuffer(_HEADER + psdu, np.uint8)[:, None], 1, bitorder="little")
    framed = np.pad(rows, ((0, 0), (1, 1)), constant_values=(0, 1))
    return np.pad(framed.ravel(), (16, 4), constant_values=1)


def ideal_loss(ebn0: float) -> float:
    """Of 304 bits, for non-coherent FSK with perfect timing."""
    return float(1 - (1 - np.exp(-(10 ** (ebn0 / 10)) / 2) / 2) ** 304)
