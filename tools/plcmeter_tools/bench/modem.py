"""The share of subframes that the firmware's receiver loses, with no hint about the line."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from ..inputs import UserError
from ..runtime import micropython_command, micropython_environment
from . import receive
from .channel import BAUD, RATE, Channel, ideal_loss, serial_bits, subframe_bits
from .figures import Row, share

_ANYWHERE = (20000, 95000)
_JAMMED = Channel(25, sine_hz=_ANYWHERE, counts=30)
_SLOT_LEAD = 324  # With the channel's own lead, the sine starts just over a slot early.


def jammed(db: float, second_db: float | None = None) -> Channel:
    """The signal is made as small as the converter's range demands."""
    peak = 10 ** (db / 20) + (0 if second_db is None else 10 ** (second_db / 20))
    counts = min(30, 1900 / peak)
    return replace(_JAMMED, sine_db=db, second_db=second_db, counts=counts, lead=_SLOT_LEAD)


NOISE = {ebn0: Channel(ebn0) for ebn0 in (10, 11, 11.5, 12, 12.1, 12.5, 13, 13.5, 14, 16)}
FADED = {ebn0: Channel(ebn0, space_db=-20) for ebn0 in (13, 14, 15, 16, 17, 18)}
SINE_DB = 0, 10, 20, 26, 30, 36, 40, 46, 52, 58
SWEEP_HZ = (*range(20000, 52000, 4000), *range(52000, 96000, 1000))
IMPULSE_DB = 5, 10, 15, 20, 25, 30, 40

CASES = {
    "mark 20 dB down, Eb/N0 18 dB": Channel(18, mark_db=-20),
    "sine +20 dB on mark": replace(_JAMMED, sine_hz=(63300, 63300)),
    "sine +20 dB on space": replace(_JAMMED, sine_hz=(74000, 74000)),
    "sine +20 dB between the tones": replace(_JAMMED, sine_hz=(63300, 74000)),
    "sine +26 dB that starts 15-22 ms before the subframe": replace(_JAMMED, sine_db=26),
    "sine +36 dB that starts 15-22 ms before the subframe": replace(_JAMMED, sine_db=36),
    "sine +36 dB at Eb/N0 16 dB": replace(jammed(36), ebn0=16),
    **{f"sine +36 dB that drifts {k} kHz/s": replace(jammed(36), drift=1000 * k) for k in (1, 10)},
    **{f"sines of +36 and +{db} dB": jammed(36, db) for db in (10, 20)},
    **{f"bit clock {e:+.0%}, Eb/N0 13.5 dB": Channel(13.5, clock=e) for e in (-0.01, 0.01)},
    "bit clock +1%, 25 bytes of padding, Eb/N0 13.5 dB": Channel(13.5, clock=0.01, padding=25),
    **{f"tones {e:+.1%}, Eb/N0 13.5 dB": Channel(13.5, tones=e) for e in (-0.005, 0.005)},
    "8 counts peak to peak, Eb/N0 13.5 dB": Channel(13.5, counts=4),
    "twice full scale, Eb/N0 13.5 dB": Channel(13.5, counts=4096),
    **{
        f"{n} senders within {ppm} ppm, each at Eb/N0 {ebn0} dB": Channel(ebn0, senders=n, ppm=ppm)
        for n in (2, 3)
        for ppm in (0, 50)
        for ebn0 in (20, 30)
    },
}


def _ours(path: Path) -> str:
    try:
        command, environment = micropython_command(receive.__file__), micropython_environment()
    except UserError:
        command, environment = [sys.executable, "-m", receive.__name__], None
    return subprocess.check_output([*command, path], env=environment, text=True)


def _minimodem(path: Path) -> str:
    wav = path.with_suffix(".wav")
    soundfile.write(wav, np.fromfile(path, np.uint16) / 2048 - 1, RATE, "PCM_16")
    flags = ["--rx", "-q", "-M", "63300", "-S", "74000", "-f", str(wav)]
    return subprocess.check_output(["minimodem", *flags, str(BAUD)]).hex()


@dataclass
class Trial:
    subframes: int
    seed: int

    def loss(self, name: str, channel: Channel, minimodem: bool = False) -> Row:
        rng = np.random.default_rng(self.seed)
        sent = [channel.psdu(rng) for _ in range(self.subframes)]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "samples")
            with open(path, "wb") as file:
                for psdu in sent:
                    bits = serial_bits(psdu) if minimodem else subframe_bits(psdu)
                    channel.samples(bits, rng).tofile(file)
            heard = _minimodem(path) if minimodem else _ours(path)
        return share(name, sum(psdu.hex() not in heard for psdu in sent), len(sent))


Curves = dict[str, dict[float, Row]]


def measure(trial: Trial, curves: Curves) -> Iterator[Row]:
    """The rows as they come. `curves` gets those that can be drawn, by name and abscissa."""

    def curve(
        name: str, label: str, points: Mapping[Any, Channel], of: Trial = trial
    ) -> list[Row]:
        peer = name.endswith("minimodem")
        curves[name] = {x: of.loss(label.format(x), c, peer) for x, c in points.items()}
        return list(curves[name].values())

    yield from curve("noise", "white noise, Eb/N0 {} dB", NOISE)
    yield from (
        Row(f"white noise, Eb/N0 {x} dB, in theory", 100 * ideal_loss(x), "%") for x in NOISE
    )
    yield from curve("faded", "space 20 dB down, Eb/N0 {} dB", FADED)
    sines = {db: jammed(db) for db in SINE_DB}
    yield from curve("sine", "sine +{} dB anywhere in 20-95 kHz", sines)
    pairs = {db: jammed(db, db) for db in SINE_DB if db <= 36}
    yield from curve("two sines", "two sines of +{} dB each", pairs)
    few = replace(trial, subframes=max(1, trial.subframes // 10))
    for db in (36, 40):
        points = {hz / 1000: replace(jammed(db), sine_hz=(hz, hz)) for hz in SWEEP_HZ}
        rows = curve(
            f"sweep {db}", f"sine +{db} dB at the worst frequency, {{:g}} kHz", points, few
        )
        yield max(rows, key=lambda row: row.value)
    for us in (25, 100, 200, 400):
        bursts = {db: Channel(20, counts=30, impulse_us=us, impulse_db=db) for db in IMPULSE_DB}
        yield from curve(f"impulses {us}", f"impulses of {us} us at +{{}} dB, Eb/N0 20 dB", bursts)
    for name, channel in CASES.items():
        yield trial.loss(name, channel)
    if shutil.which("minimodem"):
        yield from curve("noise, minimodem", "white noise, Eb/N0 {} dB, minimodem", NOISE)
        yield trial.loss("space 20 dB down, Eb/N0 18 dB, minimodem", FADED[18], True)
        sines = {db: sines[db] for db in SINE_DB if db <= 40}
        yield from curve("sine, minimodem", "sine +{} dB anywhere, minimodem", sines)
