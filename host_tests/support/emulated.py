"""Marks a test that boots an emulated Pico."""

import pytest

from plcmeter_tools.emulator.image import VARIABLE, local_image

MARKS = [
    pytest.mark.emulated,
    pytest.mark.skipif(not local_image(), reason=f"no MicroPython image: set {VARIABLE}"),
]


def emulated(test):
    for mark in MARKS:
        test = mark(test)
    return test
