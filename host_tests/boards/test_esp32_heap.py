"""The board's own files, booted and read on a 32-bit Unix MicroPython."""

import os
import sys

import pytest

from plcmeter_tools.bench.esp32 import converse
from plcmeter_tools.bench.esp32.host import VARIABLE, Image
from plcmeter_tools.bench.unix_board.board import CheckError
from plcmeter_tools.deploy.bundle import default_settings
from support.command import plcmeter


@pytest.mark.parametrize("path", ["", "/no/such/file", sys.executable])
def test_without_the_binary_the_bench_says_so_in_one_line(path, monkeypatch):
    monkeypatch.setenv(VARIABLE, path)
    assert plcmeter("bench", "esp32").refused(VARIABLE)


@pytest.mark.skipif(VARIABLE not in os.environ, reason=f"no 32-bit MicroPython: set {VARIABLE}")
def test_the_boards_meter_is_read_within_the_chips_heap_and_not_within_less_than_it_holds():
    with Image(default_settings("esp32")) as image:
        held = converse(image, 165 << 10)
        with pytest.raises(CheckError):
            converse(image, held - 1024)
