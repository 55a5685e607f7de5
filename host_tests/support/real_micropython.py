"""Running test code inside the real MicroPython, with viper compiled."""

import importlib.util
import subprocess
import tempfile
from pathlib import Path

from plcmeter_tools.runtime import micropython_command, micropython_environment

INSTALLED = bool(importlib.util.find_spec("micropython_unix"))
HOST_TESTS = Path(__file__).parent.parent


def need_micropython(*_, **__):
    if not INSTALLED:
        import pytest  # which `make fuzz` does without

        pytest.skip("no Unix MicroPython: it has wheels for x86-64 Linux and Apple silicon")


def run_micropython(source, *args, heap=None, timeout=240):
    """Run `source` and return what it printed. It can import the firmware and `support`."""
    need_micropython()
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "script.py")
        script.write_text(source)
        result = subprocess.run(
            micropython_command(script, *args, heap=heap),
            env=micropython_environment(HOST_TESTS),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=timeout,
        )
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-2000:]
    return result.stdout
