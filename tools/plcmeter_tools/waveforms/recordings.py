"""Between recordings and MAC frames, through the firmware's modem."""

import heapq
import io
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import soundfile

from plcmeter.link import mac_frame
from plcmeter.link.dialect import translation
from plcmeter.phy import SLOT_BITS, least_sample_rate
from plcmeter.trace import Drop, Trace

from ..inputs import UserError
from .lookahead import Lookahead
from .samples import BLOCK, Samples
from .transceiver import Sender, Signal, convert, host_modem

if TYPE_CHECKING:
    from plcmeter.interfaces import Settings

    from .scope import Scope

_BAR = "{l_bar}{bar}| {n:.0f} of {total:.0f} s, {remaining} left"
_PEAK = 0.8  # of full scale
_NATIVE_RATE = 250000  # faster recordings are resampled, which also filters them
_DAMAGE = 1e30  # Beyond this a float is no sample, and its squares would overflow.
_WINDOW = 1024  # samples
_LOUDEST = 700  # counts rms; a sine then peaks at half the converter's range


def write(path: str, frames: list[bytes], line: dict[str, int], mac: "Settings") -> float:
    """Write the frames in consecutive slots, after a pause. Returns the seconds written.

    A `path` of "-" is standard output.
    """
    rate, baud = line["sample_rate"], line["baud"]
    burst = b"".join(mac_frame.split(frame, mac["frame_indicator"]) for frame in frames)
    burst = translation(mac, outward=True)(0, burst)
    slots = sum(map(len, frames)) // mac_frame.SUBFRAME_SIZE
    sender = Sender(line)
    sender.start(burst, 24 * rate // baud, (rate * SLOT_BITS << 8) // baud)
    total = (24 + slots * SLOT_BITS) * rate // baud
    # Written in memory first, since a WAV header needs seeking and `path` may be a pipe.
    image = io.BytesIO()
    with soundfile.SoundFile(image, "w", rate, 1, "PCM_16", format="WAV") as wav:
        for start in range(0, total, BLOCK):
            wav.write(_PEAK * sender.output(min(BLOCK, total - start)))
    if path == "-":
        sys.stdout.buffer.write(image.getbuffer())
    else:
        with open(path, "wb") as file:
            file.write(image.getbuffer())
    return total / rate


@dataclass(order=True)
class Heard:
    seconds: float  # when it ended
    frame: bytes


class _Channel:
    """The modem and MAC reassembly for one channel of a recording."""

    def __init__(self, line: dict[str, int], mac: "Settings", trace: Trace, gain: float) -> None:
        self._kernels = Lookahead()
        self.modem = host_modem(line, self, fast=self._kernels)
        self.frames: list[Heard] = []
        self.scope: Scope | None = None
        self._reassembler = mac_frame.Reassembler(trace, mac["frame_indicator"])
        self._translate = translation(mac, outward=False)
        self._trace = trace
        self._gain = gain
        self._rate = line["sample_rate"]
        self._samples = 0
        self._bit = self._rate // line["baud"]

    def feed(self, signal: Signal) -> None:
        counts = signal * self._gain
        samples, demodulator = convert(counts), self.modem.demodulator
        self._kernels.expect(samples)
        end = 0
        while end < len(samples):
            start, size = end, demodulator.correlator.batch
            if demodulator.receiving:
                # Stop just after the subframe: that gives its time, and the search goes on there.
                size = min(size, (demodulator.bits_left() + 2) * self._bit)
            end = min(start + size, len(samples))
            self._samples += end - start
            self._trace.time = self._samples // self._rate
            self.modem.listen(samples, start, end)
            if self.scope:
                self.scope.follow(demodulator)
        if self.scope:
            self.scope.add_signal(counts)

    def receive(self, slot: int, psdu: bytearray, level: int) -> None:
        drops = self._trace.drops
        frame = self._reassembler.add(slot, self._translate(slot, bytes(psdu)))
        if frame:
            try:
                mac_frame.check(frame)
                self.frames.append(Heard(self._samples / self._rate, frame))
            except Drop as reason:
                self._trace.drop("mac", "slot %d: %s", slot, reason)
        if self.scope:
            self.scope.follow(self.modem.demodulator)
            self.scope.add_subframe(self.modem.demodulator, frame, self._trace.drops > drops)

    def transmit(self, slot: int) -> None:
        """A recording is only listened to."""


class _Progress:
    """A bar that shows only on a terminal, and only if the work lasts."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._bar = None
        if sys.stderr.isatty():
            from tqdm import tqdm  # It is slow to load.

            self._bar = tqdm(total=seconds, unit="s", delay=1, leave=False, bar_format=_BAR)

    def update(self, seconds: float) -> None:
        if self._bar:
            self._bar.update(min(seconds, self._seconds - self._bar.n))

    def clear(self) -> None:
        if self._bar:
            self._bar.clear()

    def close(self) -> None:
        if self._bar:
            self._bar.close()


class Recording:
    """Samples, read in blocks. Every channel is searched, at a gain of its own."""

    def __init__(self, samples: Samples, name: str, line: dict[str, int], mac: "Settings") -> None:
        least = least_sample_rate(line)
        if samples.rate < least:
            raise UserError(
                f"{name}: a sample rate of {samples.rate} Hz is too low for a tone of "
                f"{max(line['mark_hz'], line['space_hz'])} Hz; record at {least} Hz or more, "
                "or give the true rate with --rate"
            )
        if not samples.length:
            raise UserError(f"{name}: the file holds no samples")
        self.seconds = samples.length / samples.rate
        self.line = {**line, "sample_rate": min(samples.rate, _NATIVE_RATE)}
        self.subframes = 0
        self.cut_short = False  # whether it ends within a subframe
        self.scopes: dict[int, Scope] = {}  # by channel; fill it in to watch the receiver
        self.channels = samples.channels
        self._samples = samples
        self._mac = mac

    def frames(self, trace: Trace) -> Iterator[Heard]:
        """The frames with a good FCS, in order. One that is in several channels comes once."""
        # Once glibc has freed this much in one piece, it keeps a block's memory for the next.
        # Fetching their pages anew would take a fifth of the time.
        np.empty(1 << 24, np.uint8)
        loudest = np.zeros(self.channels)
        for block in self.blocks():
            loudest = np.maximum(loudest, _loudest(block))
        channels = {
            i: _Channel(self.line, self._mac, trace, _LOUDEST / level)
            for i, level in enumerate(loudest)
            if level > 0
        }
        for i, channel in channels.items():
            channel.scope = self.scopes.get(i)
        progress = _Progress(self.seconds)
        slot = SLOT_BITS / self.line["baud"]
        recent: list[Heard] = []
        for block in self.blocks():
            for i, channel in channels.items():
                channel.feed(block[:, i])
            for heard in heapq.merge(*(channel.frames for channel in channels.values())):
                recent = [other for other in recent if heard.seconds - other.seconds < slot / 2]
                if all(other.frame != heard.frame for other in recent):
                    recent.append(heard)
                    progress.clear()
                    yield heard
            progress.update(len(block) / self.line["sample_rate"])
            for channel in channels.values():
                channel.frames = []
        progress.close()
        self.cut_short = any(c.modem.demodulator.receiving for c in channels.values())
        self.subframes = sum(channel.modem.subframes for channel in channels.values())

    def blocks(self) -> Iterator[Signal]:
        """Samples by channel at the modem's rate, without DC, and then a pause of silence."""
        channels = self.channels
        blocks: Iterable[Signal] = self._centred()
        if self._samples.rate > _NATIVE_RATE:
            blocks = _resampled(blocks, self._samples.rate, channels)
        yield from blocks
        yield np.zeros((24 * self.line["sample_rate"] // self.line["baud"], channels))

    def _centred(self) -> Iterator[Signal]:
        for block in self._samples.blocks():
            block = np.asfortranarray(block)  # NumPy is quick along a channel in one piece.
            if -_DAMAGE < block.min(initial=0) <= block.max(initial=0) < _DAMAGE:
                yield block - block.sum(axis=0) / max(len(block), 1)
            else:
                good = np.abs(block) < _DAMAGE
                mean = np.where(good, block, 0).sum(axis=0) / np.maximum(good.sum(axis=0), 1)
                yield np.where(good, block - mean, 0)


def _loudest(block: Signal) -> Signal:
    """The standard deviation of each channel, in the window where that is greatest."""
    windows = block[: len(block) // _WINDOW * _WINDOW].T.reshape(block.shape[1], -1, _WINDOW)
    squares = np.einsum("ijk,ijk->ij", windows, windows) / _WINDOW
    level: Signal = np.sqrt((squares - windows.mean(axis=2) ** 2).max(axis=1, initial=0))
    return level


def _resampled(blocks: Iterable[Signal], rate: int, channels: int) -> Iterator[Signal]:
    import soxr

    stream = soxr.ResampleStream(rate, _NATIVE_RATE, channels, dtype="float64")
    for block in blocks:
        yield stream.resample_chunk(block)
    yield stream.resample_chunk(np.zeros((0, channels)), last=True)
