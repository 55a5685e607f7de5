"""The CPU time of the whole `demodulate` process, beside minimodem's on the same file."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from plcmeter import config
from plcmeter.link import mac_frame
from plcmeter.phy import SLOT_BITS

from ..inputs import UserError
from ..network.waveform import white_noise
from ..waveforms.transceiver import Sender
from .figures import Row, mean

_ROUNDS, _STUDENT_T = 5, 2.776
_EBN0 = 25
_SINE_HZ = 45000


@dataclass(frozen=True)
class Case:
    slots: int = 400
    every: int = 1  # slots from one frame to the next
    sine_db: float | None = None
    rate: int = 192000


CASES = {
    "60 s, a frame in 40 slots": Case(every=40),
    "60 s, full of frames": Case(),
    "60 s, full, under a sine": Case(sine_db=30),
    "15 s, full, at 1 MS/s": Case(slots=100, rate=1000000),
    "3 s, full": Case(slots=20),
}


def _record(path: Path, case: Case, line: dict[str, int], seed: int) -> list[str]:
    """Write a WAV file that begins with an empty slot. Returns its frames, in hex."""
    line = {**line, "sample_rate": case.rate}
    rng, sender, frames = np.random.default_rng(seed), Sender(line), []
    length = case.rate * SLOT_BITS // line["baud"]
    sine = 0 if case.sine_db is None else 10 ** (case.sine_db / 20)
    with soundfile.SoundFile(path, "w", case.rate, 1, "PCM_16") as wav:
        for slot in range(case.slots + 1):
            if slot and not slot % case.every:
                frame = mac_frame.MacFrame(mac_frame.FIRST_INITIATOR, 1, rng.bytes(26)).emit()
                frames.append(frame.hex().upper())
                sender.start(mac_frame.split(frame), 0, length << 8)
            time = (slot * length + np.arange(length)) / case.rate
            signal = sender.output(length) + white_noise(rng, length, line, _EBN0)
            wav.write((signal + sine * np.sin(2 * np.pi * _SINE_HZ * time)) / (5 + sine))
    return frames


def _run(*command: object) -> tuple[float, bytes]:
    """The seconds of CPU, user and system, and the output."""
    words = list(map(str, command))
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        assert child.stdout
        output = child.stdout.read()
        _, status, used = os.wait4(child.pid, 0)
    if status:
        raise UserError(f"{' '.join(words)} failed")
    return used.ru_utime + used.ru_stime, output


def measure(seed: int) -> Iterator[Row]:
    line = config.load()["line"]
    peer = shutil.which("minimodem")
    flags = "--rx", "-q", "-M", line["mark_hz"], "-S", line["space_hz"], line["baud"]
    for name, case in CASES.items():
        ours, theirs = [], []
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "recording.wav")
            sent = _record(path, case, line, seed)
            for _ in range(_ROUNDS):
                seconds, output = _run(sys.executable, "-m", "plcmeter_tools", "demodulate", path)
                ours.append(seconds)
                if peer:
                    theirs.append(_run(peer, "-f", path, *flags)[0])
        found = set(output.decode().split()).intersection(sent)
        yield Row(f"{name}: frames found, of {len(sent)}", len(found))
        yield Row(f"{name}: CPU time", round(1000 * statistics.fmean(ours)), "ms")
        if peer:
            yield Row(f"{name}: minimodem's", round(1000 * statistics.fmean(theirs)), "ms")
            ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
            yield mean(f"{name}: ratio", ratios, "times", _STUDENT_T)
