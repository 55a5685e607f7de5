"""The emulator's process: chip/*.js on Node.js, with rp2040js from npm."""

import json
import os
import shutil
import subprocess
import tempfile
import weakref
from pathlib import Path
from typing import Any

from ..inputs import UserError

PACKAGE = "rp2040js@1.4.3"


class EmulationError(Exception):
    """The emulated board did not do what a working one would."""


def _program(name: str) -> str:
    found = shutil.which(name)
    if not found:
        raise UserError(f"the emulator needs Node.js 18 or later with npm, and {name} is missing")
    return found


def _packages() -> Path:
    """The folder that holds rp2040js. The first use installs it."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "plcmeter")
    folder = cache / PACKAGE
    if not folder.is_dir():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            command = [_program("npm"), "install", "--ignore-scripts", "--prefix"]
            fresh = Path(scratch, "new")
            if subprocess.run([*command, fresh, PACKAGE], capture_output=True).returncode:
                raise UserError(f"the emulator needs: npm install --prefix {folder} {PACKAGE}")
            try:
                fresh.rename(folder)
            except OSError:  # Another process was quicker.
                if not folder.is_dir():
                    raise
    return folder / "node_modules"


def _end(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    process.communicate()


class Engine:
    """chip/main.js has the keys of requests and replies."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [_program("node"), Path(__file__).with_name("chip") / "main.js"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env={**os.environ, "NODE_PATH": str(_packages())},
        )
        weakref.finalize(self, _end, self._process)

    def ask(self, request: dict[str, Any]) -> dict[str, Any]:
        process = self._process
        assert process.stdin and process.stdout and process.stderr
        try:
            process.stdin.write(json.dumps(request).encode() + b"\n")
            process.stdin.flush()
            reply: dict[str, Any] = json.loads(process.stdout.readline())
        except (OSError, ValueError):
            lines = process.stderr.read().decode(errors="replace").splitlines()
            cause = next((line for line in lines if "Error" in line), "no reason given")
            raise EmulationError(f"Node.js stopped: {cause}") from None
        return reply
