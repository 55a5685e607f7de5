"""Each guide is followed, command by command."""

import contextlib
import os
import socket
import tty
from pathlib import Path

import pytest

from plcmeter_tools.deploy.bundle import Bundle, default_settings
from plcmeter_tools.emulator.image import local_image
from plcmeter_tools.emulator.pico import Pico
from support.emulated import alongside, emulated
from support.transcript import Terminal, steps

ROOT = Path(__file__).parent.parent
GUIDES = ROOT / "docs" / "guides"
WITH_A_BOARD = GUIDES / "flash.md"


@pytest.mark.parametrize(
    "guide",
    sorted({*GUIDES.glob("*.md")} - {WITH_A_BOARD, GUIDES / "README.md"}),
    ids=lambda guide: guide.stem,
)
def test_a_guide(guide, tmp_path):
    assert any(steps(guide.read_text()))
    with socket.socket() as deaf:  # It holds a port that refuses, until a meter is started.
        deaf.bind(("127.0.0.1", 0))
        closed = dict.fromkeys(["4059", "8080"], str(deaf.getsockname()[1]))
        with Terminal(tmp_path, closed) as terminal:
            terminal.follow(guide.read_text())


@emulated
def test_the_guide_that_needs_a_board(tmp_path):
    # With the files there already, mpremote only compares them, which saves minutes.
    pico = Pico(local_image(), Bundle("pico", default_settings("pico")).files())
    pico.boot()
    adapter, device = os.openpty()
    tty.setraw(device)
    os.set_blocking(adapter, False)

    def step_with_the_uart():
        with contextlib.suppress(BlockingIOError):
            pico.feed_uart(0, *os.read(adapter, 1))
        pico.run_until(pico.seconds + 0.002)
        os.write(adapter, pico.uart_output[0])
        pico.uart_output[0].clear()

    pico.step = step_with_the_uart
    with Terminal(tmp_path, {"/dev/ttyUSB0": os.ttyname(device)}, patience=900) as terminal:
        for step in steps(WITH_A_BOARD.read_text()):
            terminal.places["/dev/ttyACM0"] = pico.open_pty()
            alongside(pico, terminal.take, step)
            pico.close_pty()
            if " flash " in step.line:
                pico.wait_for(lambda: pico.resets, 1)
                assert "plcmeter: running" in pico.boot()
    os.close(adapter)
    os.close(device)


PAGE = """
```console
$ echo "on port $((4000 + 321))"; : 4059 &
on port 4059
$ printf 'one 4059\\ntwo\\nthree\\n'
one 4059
...
th...e
```
"""


def test_a_page_is_given_the_real_ports(tmp_path):
    with Terminal(tmp_path) as terminal:
        terminal.follow(PAGE)
    assert terminal.places == {"4059": "4321"}


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        ("\none 4059", "\none 4321 more", "The page has"),
        ("...\nth...e\n", "two\n", "The page has"),
        ("$ printf", "$ false\n$ printf", "status 1"),
        ("'one 4059", "'one 4060", "4060"),
    ],
)
def test_a_page_that_is_wrong_fails(tmp_path, right, wrong, complaint):
    terminal = Terminal(tmp_path, patience=1)
    with terminal, pytest.raises((AssertionError, KeyError), match=complaint):
        terminal.follow(PAGE.replace(right, wrong))
