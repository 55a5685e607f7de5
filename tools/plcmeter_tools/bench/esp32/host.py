"""The host's side: the board's files, and the far ends of its line and its UART."""

import os
import re
import shutil
import struct
import subprocess
import tempfile
from array import array
from pathlib import Path
from types import SimpleNamespace
from typing import Any, cast

import mpy_cross
import numpy as np

from plcmeter.phy import PSDU_SIZE, SLOT_BITS
from plcmeter.phy.demodulator import Demodulator
from plcmeter.phy.modulator import Modulator

from ...deploy.bundle import Bundle
from ...inputs import UserError
from ..unix_board.board import CheckError, check

VARIABLE = "MICROPYTHON_32"
_FILES = "adc", "dac", "rx", "tx"
_CHANNEL = 6 << 12  # in the top bits of each sample
_PATIENCE = 6  # slots
_FLASH = 2 << 20
_X86 = 1  # among the architectures of .mpy files


def binary() -> str:
    path = shutil.which(os.environ.get(VARIABLE, ""))
    if not path:
        raise UserError(f"set {VARIABLE} to a 32-bit Unix MicroPython; see docs/drivers.md")
    probe = "import sys, cryptolib, vfs; vfs.VfsLfs2; print(sys.implementation._mpy >> 10 & 15)"
    try:
        answer = subprocess.run([path, "-c", probe], capture_output=True, input=b"").stdout
    except OSError:
        answer = b""
    if answer.strip() != b"%d" % _X86:
        raise UserError(f"{VARIABLE}: {path} is not for 32-bit x86, with cryptolib and littlefs")
    return os.path.abspath(path)


def _swapped(samples: "np.ndarray[Any, Any]") -> "np.ndarray[Any, Any]":
    return samples.reshape(-1, 2)[:, ::-1].ravel()


class Image:
    """What `plcmeter flash` would copy, but with machine code for x86."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self.binary = binary()
        bundle = Bundle("esp32", settings)
        bundle.package = cast(Any, SimpleNamespace(**{**vars(bundle.package), "ARCH": "x86"}))
        self.config, self.board = bundle.config, bundle.board
        self._folder = tempfile.TemporaryDirectory(prefix="plcmeter-")
        self.folder = Path(self._folder.name)
        source = Path(__file__).with_name("inside.py")
        compiled = self.folder / "inside.mpy"
        subprocess.run([mpy_cross.mpy_cross, "-s", "inside", "-o", compiled, source], check=True)
        self.flash = self._install(bundle.files())
        # What the stand-ins take is measured, and then added to every heap.
        self.overhead = 0
        with Run(self, 1 << 20) as run:
            self.overhead = run.overhead

    def _install(self, files: dict[str, bytes]) -> bytes:
        top, flash = self.folder / "files", self.folder / "flash"
        for name, contents in files.items():
            (top / name).parent.mkdir(parents=True, exist_ok=True)
            (top / name).write_bytes(contents)
        flash.write_bytes(b"\xff" * _FLASH)
        paths = [f"{p.relative_to(top)}{'/' * p.is_dir()}" for p in sorted(top.rglob("*"))]
        script = "import sys, inside; inside.install(sys.argv[1:])"
        subprocess.run([self.binary, "-c", script, *paths], cwd=self.folder, env={}, check=True)
        return flash.read_bytes()

    def __enter__(self) -> "Image":
        return self

    def __exit__(self, *_: object) -> None:
        self._folder.cleanup()


class Run:
    """One boot, with `heap` bytes. The links of `unix_board` can use it as their board."""

    def __init__(self, image: Image, heap: int) -> None:
        self.config = image.config
        self._line = line = image.config["line"]
        self._slot = line["sample_rate"] * SLOT_BITS // line["baud"]
        self._position = 0
        self._printed = ""
        (image.folder / "flash").write_bytes(image.flash)
        self._adc, self._dac, self._rx, self._tx = (
            open(image.folder / name, "w+b", buffering=0)  # noqa: SIM115
            for name in _FILES
        )
        script = f"import inside; inside.main({line['sample_rate']})"
        self._process = subprocess.Popen(
            [image.binary, "-X", f"heapsize={heap + image.overhead}", "-c", script],
            cwd=image.folder,
            env={},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            bufsize=0,
        )
        try:
            self.overhead = self._answer()
            self._position = self._answer()
            self._run(self._slot)
            check("running" in self._printed, self._printed.strip())
        except BaseException:
            self.__exit__()
            raise

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, *_: object) -> None:
        with self._process:
            self._process.kill()
        for file in self._adc, self._dac, self._rx, self._tx:
            file.close()

    def __call__(self, command: str, text: str = "") -> Any:
        if command == "send":
            return self._send(bytes.fromhex(text))
        self._rx.write(bytes.fromhex(text))
        self._run(self._slot)
        return self._tx.read(512).hex()

    def held(self) -> int:
        """The bytes in use after a collection. It fails if the meter has counted an error."""
        held = self._ask(0)
        check(re.search(r"^errors +0$", self._printed, re.MULTILINE), self._printed.strip())
        return held - self.overhead

    def _answer(self) -> int:
        assert self._process.stdout
        while line := self._process.stdout.readline().decode(errors="replace"):
            if line.startswith("@ "):
                return int(line[2:])
            self._printed += line
        raise CheckError(f"MicroPython stopped: {self._printed.strip()}")

    def _ask(self, number: int) -> int:
        assert self._process.stdin
        self._process.stdin.write(struct.pack("<i", number))
        return self._answer()

    def _run(self, samples: int) -> None:
        self._position = self._ask(self._position + samples)

    def _send(self, burst: bytes) -> list[str]:
        """Put PSDUs on the line from the next slot. Returns those that the meter then sends."""
        rate, slot = self._line["sample_rate"], self._slot
        start = (self._position + 256) // slot * slot + slot
        samples = array("H", bytes(2 * (len(burst) // PSDU_SIZE * slot & ~1)))
        if burst:
            modulator = Modulator(self._line, rate, 2048, 500)
            modulator.start(burst, start & 1, slot << 8)
            modulator.fill(samples, 0, len(samples))
            self._adc.seek(2 * (start & ~1))
            self._adc.write((_swapped(np.array(samples)) | _CHANNEL).tobytes())
        self._run(start - self._position + len(samples))
        played = b""
        for _ in range(_PATIENCE):
            self._run(slot)
            if played := self._dac.read():
                break
        while played:
            self._run(slot // 4)
            if not (more := self._dac.read()):
                break
            played += more
        # The DAC runs at twice the rate.
        heard = np.frombuffer(played, np.uint16)[1::2] >> 4
        return self._demodulate(np.pad(heard, 4096, constant_values=2048))

    def _demodulate(self, samples: "np.ndarray[Any, Any]") -> list[str]:
        demodulator, ring = Demodulator(self._line), array("H", samples.tobytes())
        at, psdus = 0, []
        while at < len(ring):
            at = demodulator.feed(ring, at, min(at + 4096, len(ring)))
            if demodulator.ready:
                psdus.append(demodulator.psdu.hex())
        return psdus
