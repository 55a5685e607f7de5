"""Samples into the modem of a meter. Each step is a stretch of signal, a gap or a zero crossing.

The line has the fewest samples a bit that the settings allow. The kernels are NumPy's, and one
input in 32 runs on the viper kernels as well, which must give the same numbers.
"""

import zlib
from functools import cache

import numpy as np

from dlms.peer import METER_TITLE, H
from fuzz import frames
from fuzz.guarded import guarded
from fuzz.harness import join, steps
from plcmeter.phy import header, slicer
from plcmeter.phy.mains import Mains
from plcmeter.phy.modem import Modem
from plcmeter_tools.waveforms.lookahead import Lookahead
from support.both_kernels import BothKernels
from support.signals import HEADER

WEIGHT = 1
MAX_SIZE = 200
UNGUIDED = slicer._blank, header.measure
_LINE = {"mark_hz": 9000, "space_hz": 18000, "baud": 2880, "sample_rate": 48000}
_MAX_SAMPLES = 14000
# _BITS: the gains of both tones, the clock's error, the noise, then the bits. The rest of
# the step's first byte is the frequency of a strong sine, if any.
# _SAMPLES: how often to repeat the rest. _SKIP and _CROSSINGS: a number of samples.
_BITS, _SAMPLES, _SKIP, _CROSSINGS = range(4)
_NOISE = np.random.default_rng(1).normal(size=_MAX_SAMPLES)


@cache
def _rig(compared):
    rig = guarded(True, llc=["connectionless"], line=_LINE, mac={"address": 1})
    line = rig.meter.config["line"]
    rig.kernels = Lookahead()
    rig.modem = Modem(line, rig.meter.line, BothKernels(rig.kernels) if compared else rig.kernels)
    rig.mains = Mains(line, rig.modem)
    return rig.mark()


def seeds():
    pause = b"\1\x64\x80"
    found = [join(b"\1\xff\0\xff"), join(b"\3\x20", b"\0\x20\x20\x80\0" + HEADER, b"\2\x10")]
    for pdu, levels in (
        (b"\x19" + METER_TITLE, H("20 20 80 00")),
        (H("1F 0020 01 00"), H("FF 02 88 04")),
    ):
        (psdu,) = frames.mac(H("00 C00001"), b"\x90\0\1" + pdu)
        found.append(join(pause, b"\0" + levels + HEADER + psdu, pause, pause))
    # Two subframes in successive slots.
    subframe = b"\0" + H("20 20 80 00") + HEADER + psdu
    found.append(join(pause, subframe, pause, subframe, pause))
    # A sine between the tones comes, lies under a subframe, and goes.
    sine = b"\x90" + H("00 00 80 01") + bytes(8)
    return [*found, join(sine, b"\x90" + H("04 04 80 01") + HEADER + psdu, sine, pause)]


def _signal(kind, body, sine, position):
    if kind == _SAMPLES:
        counts = np.frombuffer(body[1:], np.uint8).astype(np.uint16)
        return np.tile(counts << 4 | counts >> 4, 4 * body[0])
    mark, space, clock, noise = body[:4].ljust(4, b"\0")
    bits = np.unpackbits(np.frombuffer(body[4:], np.uint8))
    length = _LINE["sample_rate"] / _LINE["baud"] * (1 + (clock - 128) / 4000)
    ones = bits[(np.arange(int(len(bits) * length)) / length).astype(int)][:_MAX_SAMPLES]
    hz = np.where(ones, _LINE["mark_hz"], _LINE["space_hz"])
    wave = np.sin(2 * np.pi * np.cumsum(hz) / _LINE["sample_rate"]) * np.where(ones, mark, space)
    counts = 2048 + 16 * wave + 8 * noise * _NOISE[: len(wave)]
    counts += 1500 * np.sin(np.pi * sine / 64 * (position + np.arange(len(wave))))
    return np.clip(counts, 0, 4095).astype(np.uint16)


def _play(rig, data):
    modem, left, position = rig.modem, _MAX_SAMPLES, 0
    for step in steps(data):
        kind, body = step[0] & 3, step[1:] or b"\0"
        if kind == _SKIP:
            count = int.from_bytes(body[:3], "big")
            modem.skip(count)
            position += count
        elif kind == _CROSSINGS:
            for _ in range(10):
                modem.skip(768 + body[0])
                position += 768 + body[0]
                rig.mains.update(position & 0xFFFFFFF, position & 0xFFFFFFF)
            rig.mains.phase(position)
        else:
            samples = _signal(kind, body, step[0] >> 2, position)[:left]
            left -= len(samples)
            position += len(samples)
            rig.kernels.expect(samples)
            for start in range(0, len(samples), 128):
                modem.listen(samples, start, min(start + 128, len(samples)))
                rig.meter.line.process()
                modem.transmit()
                modem.until_pause()


def run(data):
    rig = _rig(zlib.crc32(data) % 32 == 0).rewind()
    rig.exchange(_play, rig, data)
    rig.check()
