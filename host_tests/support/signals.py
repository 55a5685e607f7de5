"""S-FSK in floating point, written from the standard and sharing no code with the firmware."""

import numpy as np

HEADER = bytes.fromhex("AAAA54C7")


def waveform(
    psdus, rate=192000, baud=2400, mark=63300, space=74000, gains=(1, 1), lead=0.01, phase=0.0
):
    """One slot per PSDU (None for an empty slot) after `lead` seconds. `gains`: mark, space."""
    states = []  # 1 mark, 0 space, -1 silence
    for psdu in psdus:
        bits = np.unpackbits(np.frombuffer(HEADER + psdu, np.uint8)) if psdu else [-1] * 336
        states += [*map(int, bits), *[-1] * 24]
    states = np.array(states)
    hz = np.where(states == 1, mark, space)
    turns = np.concatenate([[0], np.cumsum(hz / baud)])
    bits = (np.arange(int((lead + len(states) / baud) * rate)) / rate - lead) * baud
    index = np.clip(bits.astype(int), 0, len(states) - 1)
    level = np.array([gains[1], gains[0], 0])[states[index]] * (bits >= 0)
    return level * np.sin(2 * np.pi * (turns[index] + hz[index] * (bits - index) / baud) + phase)


def noise(rng, count, ebn0_db, rate=192000, baud=2400):
    """White noise for a tone of amplitude 1, whose bit has the energy Eb."""
    return rng.normal(0, np.sqrt(rate / baud / 4 / 10 ** (ebn0_db / 10)), count)


def adc(signal, counts=200):
    """What a 12-bit converter reads if amplitude 1 is `counts`."""
    return np.clip(np.rint(signal * counts + 2048), 0, 4095).astype(np.uint16)
