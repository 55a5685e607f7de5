"""Claims ports, state directories and terminals, and runs `loop` on one of the two runtimes."""

import contextlib
import json
import os
import random
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from plcmeter.ports.cpython import REUSE
from plcmeter.ports.sockets import describe

from ..inputs import UserError
from ..runtime import micropython_command, micropython_environment
from . import loop
from .rack import SOCKET_KINDS, StartError
from .turns import SharedRack

if TYPE_CHECKING:
    from ..control.server import ControlServer
    from .rack import Plan

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl
    import resource

# Ctrl-C, a request to end, and Windows' Ctrl-Break.
SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, n)]

# Runs of ports are sought below those that systems give to outgoing connections.
_RUNS = range(10000, 32768)
_SPARE_FILES = 32
_HEAP = 16 << 20
_HEAP_PER_METER = 64 << 10


def resolve(host: str) -> str:
    """The numeric address; IPv4 if the name has both, as most DLMS clients know no other."""
    try:
        found = socket.getaddrinfo(host.strip("[]"), None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise UserError(f"--host: {host!r} is no address or known name") from None
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])


def allow_files(needed: int) -> None:
    """Raise the limit on open files as far as it goes."""
    if sys.platform == "win32":  # whose sockets have no such limit
        return
    needed += _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for limit in (hard, needed):  # macOS refuses its own hard limit
        with contextlib.suppress(ValueError, OSError):
            if soft != resource.RLIM_INFINITY and limit > soft:
                resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
                soft = limit
    if soft != resource.RLIM_INFINITY and soft < needed:
        raise UserError(f"this needs {needed} open files, but 'ulimit -n' allows {soft}")


def free_ports(host: str, wanted: dict[str, int], count: int) -> dict[str, int]:
    """The first of `count` free ports in a row for each kind. For a 0 they are sought."""
    found = {}
    with contextlib.ExitStack() as held:
        for kind, first in sorted(wanted.items(), key=lambda item: not item[1]):
            seek = not first and count > 1
            for attempts_left in reversed(range(50 if seek else 1)):
                if seek:
                    first = random.choice(_RUNS[:-count])
                try:
                    with contextlib.ExitStack() as run:
                        for port in range(first, first + count):
                            probe = run.enter_context(_probe(host, kind, port))
                            found[kind] = probe.getsockname()[1] - (port - first)
                        held.push(run.pop_all())
                    break
                except OSError as error:
                    if not attempts_left:
                        where = describe((host, port))
                        raise UserError(
                            f"--{kind}: cannot listen on {where}: {error.strerror}"
                        ) from None
    return {kind: found[kind] for kind in wanted}


@contextlib.contextmanager
def _probe(host: str, kind: str, port: int) -> Iterator[socket.socket]:
    stream = SOCKET_KINDS[kind] == socket.SOCK_STREAM
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.socket(family, SOCKET_KINDS[kind]) as probe:
        # Never listening, it takes no client's connection. It ignores those that are closing.
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, REUSE and stream and port > 0)
        probe.bind((host, port))
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 0)
        yield probe


def lock(directory: Path) -> int:
    """A descriptor that keeps other servers out of `directory` until it is closed."""
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        if sys.platform == "win32":  # which can neither open nor lock a directory
            descriptor = os.open(directory / "lock", os.O_RDWR | os.O_CREAT)
        else:
            descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        cause = "it is not a directory" if isinstance(error, FileExistsError) else error.strerror
        raise UserError(f"{directory}: cannot keep the meter's state here: {cause}") from None
    try:
        if not os.access(directory, os.W_OK | os.X_OK):
            raise UserError(f"{directory}: cannot keep the meter's state here: it is read-only")
        if sys.platform == "win32":
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        os.close(descriptor)
        raise UserError(f"{directory}: another plcmeter is using this state") from None
    except BaseException:
        os.close(descriptor)
        raise
    return descriptor


@contextlib.contextmanager
def _on_signals(action: Callable[[], object]) -> Iterator[None]:
    former = {n: signal.signal(n, lambda *_: action()) for n in SIGNALS}
    try:
        yield
    finally:
        for number, handler in former.items():
            signal.signal(number, handler)


def on_cpython(plan: "Plan", control: "ControlServer | None" = None) -> int:
    stop: list[bool] = []
    # A signal only wakes the loop, so it never cuts a request in two.
    with _on_signals(lambda: stop.append(True)), contextlib.closing(SharedRack(plan)) as rack:
        # On Windows, or in another thread, a signal does not end a wait by itself.
        former = signal.set_wakeup_fd(rack.bell.button.fileno(), warn_on_full_buffer=False)
        try:
            loop.start(rack, lambda: stop)
            if control and not stop:
                from ..control.in_rack import of_rack

                control.start("serve", of_rack(rack), rack.turn)
                control.announce()
            while not stop:
                rack.poll()
        except StartError as error:
            raise UserError(str(error)) from None
        finally:
            if control:  # before the rack, so that no order finds it closed
                control.close()
            signal.set_wakeup_fd(former)
    return 0


def on_micropython(plan: "Plan", descriptors: list[int], modules: set[str]) -> int:
    """`modules` hold the user's own classes. The child ends with us, even if we are killed."""
    folders = set()
    for name in modules:
        path = Path(sys.modules[name].__file__ or "")
        folders.add(path.parents[name.count(".") + (path.name == "__init__.py")])
    heap = _HEAP + _HEAP_PER_METER * len(plan["meters"])
    command = micropython_command(loop.__file__, heap=heap)
    environment = micropython_environment(*sorted(folders))
    signals = []
    reading, writing = os.pipe()
    ours, theirs = open(writing, "wb", buffering=0), open(reading, "rb")  # noqa: SIM115
    with ours, theirs:
        child = subprocess.Popen(command, stdin=theirs, env=environment, pass_fds=descriptors)
        theirs.close()
        with _on_signals(lambda: signals.append(True)):
            with contextlib.suppress(BrokenPipeError):
                message = json.dumps(plan, ensure_ascii=False).encode() + b"\n"
                while message:
                    message = message[ours.write(message) :]
            with _on_signals(ours.close):
                if signals:
                    ours.close()
                status = child.wait()
        if ours.closed or status in (0, 2):
            return 2 if status == 2 else 0
    print(f"plcmeter: MicroPython ended with status {status}", file=sys.stderr)
    return 1
