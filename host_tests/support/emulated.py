"""For the tests that boot an emulated Pico."""

import json
import math
import shutil
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from plcmeter_tools.deploy.bundle import Bundle
from plcmeter_tools.deploy.imports import ROOT
from plcmeter_tools.emulator.image import VARIABLE, local_image

MINIMAL = ROOT / "boards" / "minimal.json"
MARKS = [
    pytest.mark.emulated,
    pytest.mark.skipif(not local_image(), reason=f"no MicroPython image: set {VARIABLE}"),
    pytest.mark.skipif(not shutil.which("node"), reason="the emulator needs Node.js"),
]


def emulated(test):
    for mark in MARKS:
        test = mark(test)
    return test


def minimal(**keys):
    settings = json.loads(MINIMAL.read_text())
    return Bundle(
        "pico", {**settings, **keys, "board": {**settings["board"], **keys.get("board", {})}}
    )


def alongside(pico, function, *args):
    """Run something that talks to the pty while the Pico runs."""
    with ThreadPoolExecutor() as pool:
        future = pool.submit(function, *args)
        # An idle Pico's time runs fast, so the limits are mpremote's own.
        pico.wait_for(lambda: wait([future], 0.001).done, math.inf)
        return future.result()
