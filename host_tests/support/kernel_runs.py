"""Runs of the kernels that leave a checksum of every number, on CPython and on MicroPython."""

from array import array
from binascii import crc32

from plcmeter.phy.correlator import Correlator

# Within a chip, across several, and none at all.
_PIECES = (1, 2, 3, 0, 7, 64, 11, 301, 40)
_FIRST_CHIP = 0xFFFF00


def checksums(kernels, samples, line):
    """Of the correlator's buffers, of the search, and of both windows at every chip."""
    states = []

    def correlate(state, *args):
        if not states:  # The position and the head wrap on the way.
            state[3] += 0x3FF00000
            state[5] = _FIRST_CHIP
            states.append(state)
        return kernels.correlate(state, *args)

    correlator = Correlator(line, correlate)
    ring, search = correlator.ring, array("I", [_FIRST_CHIP] + [0] * 14)
    sums = means = windows = at = turn = 0
    headers = []
    while at < len(samples):
        end = min(len(samples), at + _PIECES[turn % len(_PIECES)])
        correlator.feed(samples, at, end)
        at, turn = end, turn + 1
        sums = crc32(ring, crc32(states[0], sums))
        while tones := kernels.search(search, ring, correlator.head):
            headers.append([tones, search[0]])
        means = crc32(search[:3], means)
    for chip in range(_FIRST_CHIP - 256, 1 << 24):
        both = kernels.envelopes(ring, chip, 0), kernels.envelopes(ring, chip, 1)
        windows = crc32(array("I", both), windows)
    notch, filtered, rests = array("I", bytes(20)), array("H", bytes(2 * max(_PIECES))), 0
    for turn in range(90):
        count = min(_PIECES[turn % len(_PIECES)], len(samples) - notch[0])
        notch[1] = turn * 0xFFFF // 89
        notch[0] += kernels.reject(notch, filtered, samples, count)
        rests = crc32(filtered, crc32(notch, rests))
    return {
        "probes": _probes(kernels, samples),
        "rests": rests,
        "sums": sums,
        "means": means,
        "headers": headers,
        "windows": windows,
    }


def _probes(kernels, samples):
    """Probes that begin and end anywhere among the pieces, with every size of coefficient."""
    state = array("I", [0] * 15 + [1 << 20])
    checksum = at = turn = 0
    while at < len(samples):
        if not state[9]:
            state[8], state[9] = turn * 7919 & 0xFFFF, 19 + turn % 40
            state[13], state[14], state[15] = 0, 0, 1 << 20
        end = min(len(samples), at + _PIECES[turn % len(_PIECES)])
        at, turn = kernels.probe(state, samples, at, end), turn + 1
        checksum = crc32(state, crc32(array("I", [at]), checksum))
    return checksum
