"""The time and memory that `plcmeter decode` takes, on a long log and on hostile input."""

import itertools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator

from plcmeter.link.hdlc_frame import LLC_COMMAND, LLC_RESPONSE, HdlcFrame

from ..inputs import UserError
from .figures import Row

_GET = bytes.fromhex("C001C100080000010000FF0200")
_REGISTER = "0203 0906 0100{:02X}0700FF 06{:08X} 02020F00161B"


def _frame(info: bytes, segmented: bool = False) -> bytes:
    return HdlcFrame(b"\x41", b"\x03", 0x13, info, segmented).emit()


def _log() -> Iterator[bytes]:
    """Words, a request on one line, and a push in two segments of 16 bytes a line."""
    for turn in itertools.count():
        time = f"2025-01-01 {turn // 3600 % 24:02}:{turn // 60 % 60:02}:{turn % 60:02},123"
        values = "".join(_REGISTER.format(c, turn) for c in (1, 2, 21, 22, 41, 42, 61, 62))
        push = LLC_RESPONSE + bytes.fromhex("0F4000000000 0108" + values)
        pushed = _frame(push[:128], True) + _frame(push[128:])
        lines = [f"INFO reading meter {turn}", f"TX: {_frame(LLC_COMMAND + _GET).hex(' ')}"]
        lines += [f"RX: {pushed[at : at + 16].hex(' ')}" for at in range(0, len(pushed), 16)]
        yield "".join(f"{time} {line}\n" for line in lines).encode()


_HOSTILE = {
    "7E, binary": b"\1\2\3\4" + b"\x7e" * 60,
    "68, as hex": b"68 " * 15 + b"68\n",
    "headers without a frame": _frame(bytes(2000))[:9].hex().encode() + b"\n",
    "segments without end": _frame(LLC_RESPONSE, True) + _frame(bytes(100), True) * 5000,
}


def _run(name: str, parts: Iterable[bytes], megabytes: float) -> Iterator[Row]:
    with tempfile.TemporaryFile() as file:
        for part in parts:
            if file.tell() >= megabytes * 1e6:
                break
            file.write(part)
        size = file.tell() / 1e6
        file.seek(0)
        command = [sys.executable, "-m", "plcmeter_tools", "decode"]
        quiet = subprocess.DEVNULL
        with subprocess.Popen(command, stdin=file, stdout=quiet, stderr=quiet) as child:
            _, status, used = os.wait4(child.pid, 0)
    if status and name == "log":
        raise UserError("decode failed on the log")
    yield Row(f"{name}, {size:.0f} MB: CPU time", used.ru_utime + used.ru_stime, "s")
    peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    yield Row(f"{name}, {size:.0f} MB: peak memory", peak / 1e6, "MB")


def measure() -> Iterator[Row]:
    for megabytes in 5, 50:
        yield from _run("log", _log(), megabytes)
    for (name, part), megabytes in itertools.product(_HOSTILE.items(), (1, 2)):
        yield from _run(name, itertools.repeat(part), megabytes)
