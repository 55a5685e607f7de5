"""The NumPy kernels leave every buffer and all state as the viper kernels do."""

import random
from array import array

import numpy as np
import pytest

from plcmeter.phy import kernels as viper
from plcmeter.phy import least_sample_rate
from plcmeter.phy.correlator import Correlator
from plcmeter.phy.demodulator import Demodulator
from plcmeter.phy.modulator import Modulator
from plcmeter_tools.waveforms import kernels
from plcmeter_tools.waveforms.lookahead import Lookahead
from plcmeter_tools.waveforms.transceiver import host_modem
from support.both_kernels import BothKernels
from support.signals import adc, noise, waveform


def line_of(baud, rate, mark, space):
    return {"baud": baud, "sample_rate": rate, "mark_hz": mark, "space_hz": space}


def random_line(seed):
    draw = random.Random(seed)
    baud = draw.choice((300, 600, 1200, 2400, 360, 720, 1440, 2880))
    low = draw.randrange(9000, 95000 - 2 * baud)
    line = line_of(baud, 0, *draw.sample((low, draw.randrange(low + 2 * baud, 95001)), 2))
    return {**line, "sample_rate": draw.randint(max(48000, least_sample_rate(line)), 500000)}


EDGES = [
    line_of(2400, 192000, 63300, 74000),
    line_of(2400, 250000, 63300, 74000),
    line_of(2880, 157500, 63300, 74000),
    line_of(300, 500000, 9000, 95000),
    line_of(300, 202200, 95000, 85000),
    line_of(2880, 48000, 9000, 21000),
]
LINES = EDGES + [random_line(seed) for seed in range(24)]
lines = pytest.mark.parametrize("line", LINES, ids=lambda line: "-".join(map(str, line.values())))


def sizes(draw, most):
    """Pieces from nothing to `most`, the small ones as often as the large."""
    while True:
        yield draw.choice((0, 1, most, draw.randint(1, most), int(most ** draw.random())))


@lines
@pytest.mark.parametrize("ahead", [False, True])
def test_correlate_at_full_scale_and_across_the_wraps(line, ahead):
    rate, draw = line["sample_rate"], random.Random(1)
    time = np.arange(20 * rate // line["baud"]) / rate
    waves = [np.cos(2 * np.pi * line[tone] * time + 0.1) for tone in ("mark_hz", "space_hz")]
    waves += [np.cos(np.pi * rate * time), np.random.default_rng(1).normal(size=len(time))]
    samples = adc(np.sign(np.concatenate(waves)), 2048)
    lookahead = Lookahead()
    lookahead.expect(samples)
    correlator = Correlator(line, BothKernels(lookahead if ahead else kernels).correlate)
    # The position wraps after some 100 chips, and the head after 300.
    correlator._state[3] += (1 << 30) - (100 * correlator.chip & ~0x3FFF)
    correlator._state[5] = (1 << 24) - 300
    at, pieces = 0, sizes(draw, correlator.batch)
    while at < len(samples):
        start, at = at, min(at + next(pieces), len(samples))
        correlator.feed(samples, start, at)
    assert 335 <= correlator.head <= 340
    assert correlator._state[3] < 550 * correlator.chip


@pytest.mark.parametrize("line", [EDGES[0], EDGES[2], EDGES[5]])
def test_correlate_from_every_place_in_a_chip_to_every_other(line):
    samples = adc(np.random.default_rng(2).normal(size=300), 900)
    both = BothKernels()
    for first in range(12):
        for end in range(100, 112):
            correlator = Correlator(line, both.correlate)
            for piece in (0, first), (first, end), (end, 300):
                correlator.feed(samples, *piece)
    assert both.calls["correlate"] == 3 * 144


@pytest.mark.parametrize("applied", [0, 1, 0x1234, 0x7FFF, 0x8000, 0xC001, 0xFFFF])
@pytest.mark.parametrize("counts", [3, 600, 10**6])
def test_reject(applied, counts):
    samples = adc(np.random.default_rng(7).normal(size=4000), counts)
    state, filtered = array("I", [0, applied, 4095, 0, 77, 5]), array("H", range(700))
    both, pieces = BothKernels(), sizes(random.Random(applied), 600)
    while state[0] < 3400:
        state[0] += both.reject(state, filtered, samples, next(pieces))
    assert both.calls["reject"] > 5


def test_a_jammer_comes_and_goes():
    """The host's larger buffer for the notch changes no number either."""
    rng = np.random.default_rng(8)
    sent = [rng.bytes(38) for _ in range(3)]
    signal = waveform([sent[0], None, sent[1], None, sent[2]])
    signal[31000:89000] += 50 * np.sin(2 * np.pi * 68000 / 192000 * np.arange(58000))
    samples = adc(signal + noise(rng, len(signal), 28), 30)
    both = BothKernels(Lookahead())
    both.fast.expect(samples)
    board, host = Demodulator(EDGES[0]), host_modem(EDGES[0], None, fast=both).demodulator
    at, heard = 0, []
    while at < len(samples):
        start, end = at, min(at + 1500, len(samples))
        at = host.feed(samples, start, end)
        assert board.feed(samples, start, end) == at
        assert (host.correlator.ring, host.quality) == (board.correlator.ring, board.quality)
        heard += [bytes(host.psdu)] * host.ready
    assert heard == sent
    assert both.calls["probe"] > 300
    assert 30 < both.calls["reject"] < 60


def random_ring(seed, swing):
    parts = np.random.default_rng(seed).integers(-swing, swing, 2048, endpoint=True)
    return array("H", (parts + 0x8000).tolist())


@pytest.mark.parametrize("swing", [1, 20, 3000, 23000])
@pytest.mark.parametrize("smooth", [0, 1])
def test_envelopes(swing, smooth):
    ring = random_ring(swing, swing)
    for first in -9, (1 << 24) - 300:
        expected = [viper.envelopes(ring, at, smooth) for at in range(first, first + 600)]
        assert [kernels.envelopes(ring, first + i, smooth) for i in range(600)] == expected
        for step in 1, 2:
            both = kernels.magnitudes(kernels.ring_rows(ring, first - 2, 603), smooth, step)
            assert [mark << 15 | space for mark, space in both.tolist()] == expected[:-1:step]


def test_search_stops_where_viper_does():
    """Old decisions that are nearly the header make each detector find it, also two at once."""
    draw, both, found = random.Random(3), BothKernels(), set()
    for seed in range(200):
        ring = random_ring(seed, draw.choice((0, 2, 300, 23000)))
        at = draw.choice((draw.randrange(1 << 24), (1 << 24) - draw.randint(1, 200)))
        late = draw.randint(1, 8)
        words = [draw.choice((0xAAA54C7 >> late, draw.getrandbits(28))) for _ in range(12)]
        state = array("I", [at, draw.randrange(1 << 19), draw.randrange(1 << 12), *words])
        head = (at + draw.randint(0, 290)) & 0xFFFFFF
        while tones := both.search(state, ring, head):
            found.add(tones)
    assert found == {1, 2, 3}


@pytest.mark.parametrize("ahead", [False, True])
@pytest.mark.parametrize("line", [line for line in LINES if line["baud"] >= 2400][:5])
def test_whole_subframes(line, ahead):
    rng, draw = np.random.default_rng(4), random.Random(4)
    rate, baud, tones = line["sample_rate"], line["baud"], (line["mark_hz"], line["space_hz"])
    sent = {rng.bytes(38): gains for gains in ((1, 1), (1, 0.2), (20, 20))}
    signal = np.concatenate(
        [waveform([p], rate, baud * 1.005, *tones, g, 0.04) for p, g in sent.items()]
    )
    signal[:: 12 * rate // baud] += rate / baud / 8  # impulses, for which the slicer writes sums
    samples = adc(signal + noise(rng, len(signal), 25, rate, baud))
    both = BothKernels(Lookahead() if ahead else kernels)
    demodulator, heard = Demodulator(line, both), []
    demodulator.correlator._state[5] = demodulator._search[0] = (1 << 24) - draw.randrange(4000)
    pieces = sizes(draw, demodulator.correlator.batch)
    cuts = sorted(draw.sample(range(len(samples)), 4))
    for block in np.split(samples, [*cuts, cuts[-1] + 1]):
        if ahead:
            both.fast.expect(block)
        at = 0
        while at < len(block):
            buffer = block.copy() if draw.random() < 0.02 else block  # as from a filter
            at = demodulator.feed(buffer, at, min(at + next(pieces), len(block)))
            heard += [bytes(demodulator.psdu)] * demodulator.ready
    assert heard == list(sent)
    assert min(both.calls[name] for name in ("correlate", "envelopes", "search")) > 5


def test_the_look_ahead_shows_only_what_the_ring_holds():
    samples, draw = adc(np.random.default_rng(6).normal(size=30000), 500), random.Random(6)
    both = BothKernels(Lookahead())
    both.fast.expect(samples)
    correlator = Correlator(EDGES[0], both.correlate)
    for start in range(0, len(samples), 1500):
        correlator.feed(samples, start + draw.choice((0, 0, 77)), start + 1500)  # some are skipped
        ring, head = correlator.ring, correlator.head
        ring[4 * (head + 1) & 2047] = 0x9000  # The slicer's spare entry.
        for at in (*range(head - 515, head - 500), *range(head - 4, head + 4)):
            for smooth in 0, 1:
                both.envelopes(ring, at, smooth)
    assert both.calls["envelopes"] == 20 * 46


@lines
def test_synthesize(line):
    draw, rate = random.Random(5), line["sample_rate"]
    bit = rate // line["baud"]
    modulator = Modulator(line, rate, 0x8000, 0x7FFF)
    modulator.kernel = BothKernels().synthesize
    out, pieces = array("H", bytes(2 * 64 * bit)), sizes(draw, 60 * bit)
    for size in (2, 38, 76) if bit < 150 else (2,):
        length = (rate * draw.randint(357, 363) << 8) // line["baud"]
        modulator.start(draw.randbytes(size), draw.choice((0, 1, 5 * bit)), length)
        done, end, stop = 0, 0, 0
        while stop == end:
            start = draw.randrange(bit)
            end = start + next(pieces)
            stop = modulator.fill(out, start, end)
            done += stop - start
        assert done > 7.9 * size * bit
        assert modulator.fill(out, 3, 3 * bit) == 3


def test_a_difference_is_noticed(monkeypatch):
    def wrong(state, sums, samples, end):
        head = viper.correlate(state, sums, samples, end)
        sums[2100] ^= 1
        return head

    monkeypatch.setattr(kernels, "correlate", wrong)
    with pytest.raises(AssertionError, match="correlate"):
        Correlator(EDGES[0], BothKernels().correlate).feed(array("H", bytes(200)), 0, 100)
