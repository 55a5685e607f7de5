"""Makes this process behave as CPython on Windows is documented to, and then runs a module.

    python windows.py MODULE ARGUMENTS...

The libraries named in IMPORT_FIRST are loaded before that, as their compiled parts are for Linux.

What Windows lacks is removed. Sockets, `select`, files and pyserial keep its rules.
"""

# Libraries that choose by the platform must do so before it changes.
import _socket
import asyncio  # noqa: F401
import contextlib
import ctypes.util  # noqa: F401
import errno
import fcntl
import importlib
import os
import runpy
import select
import selectors
import signal
import socket
import sys
import threading
import types
import warnings

import serial

_LIBRARIES = "cryptography.hazmat.primitives.ciphers", "multiprocessing.synchronize", "uuid"
_MODULES = "fcntl grp pty pwd resource termios tty"
_NAMES = {
    os: "O_DIRECTORY O_NOCTTY O_NONBLOCK fchmod fork getuid killpg openpty set_blocking statvfs "
    "sync ttyname",
    select: "POLLERR POLLHUP POLLIN POLLOUT epoll poll",
    selectors: "EpollSelector PollSelector",
    signal: "SIGALRM SIGCHLD SIGHUP SIGKILL SIGPIPE SIGQUIT SIGUSR1 pthread_sigmask",
    socket: "AF_UNIX MSG_DONTWAIT SO_REUSEPORT",
}
_WINSOCK = {
    "EWOULDBLOCK": 10035,
    "EINPROGRESS": 10036,
    "ENOTSOCK": 10038,
    "EMSGSIZE": 10040,
    "EADDRINUSE": 10048,
    "EADDRNOTAVAIL": 10049,
    "ECONNABORTED": 10053,
    "ECONNRESET": 10054,
    "ENOTCONN": 10057,
    "ECONNREFUSED": 10061,
}
_NUMBERS = {getattr(errno, name): number for name, number in _WINSOCK.items()}
_NUMBERS |= {errno.EINPROGRESS: 10035, errno.EPIPE: 10053}
_CLASSES = {
    10035: BlockingIOError,
    10053: ConnectionAbortedError,
    10054: ConnectionResetError,
    10061: ConnectionRefusedError,
}
_IP_RECVERR = 11
linux = types.SimpleNamespace(
    **{name: types.SimpleNamespace(**vars(sys.modules[name])) for name in ("os", "select")},
    sigmask=signal.pthread_sigmask,
)
sockets = {}  # by descriptor


def winsock_error(number):
    return _CLASSES.get(number, OSError)(number, f"Winsock error {number}")


@contextlib.contextmanager
def winsock_errors():
    try:
        yield
    except OSError as error:
        if error.errno not in _NUMBERS:
            raise
        raise winsock_error(_NUMBERS[error.errno]) from None


class Socket(socket.socket):
    reuse = full = False

    def __init__(self, *args, **keys):
        super().__init__(*args, **keys)
        sockets[self.fileno()] = self.state = types.SimpleNamespace(connecting=False)
        if self.type == socket.SOCK_DGRAM:  # Even an unconnected one hears of a closed port.
            super().setsockopt(socket.IPPROTO_IP, _IP_RECVERR, 1)

    def close(self):
        sockets.pop(self.fileno(), None)
        super().close()

    def setsockopt(self, level, option, value):
        if (level, option) == (socket.SOL_SOCKET, socket.SO_REUSEADDR):
            self.reuse = value
        else:
            super().setsockopt(level, option, value)

    def getsockopt(self, level, option):
        value = super().getsockopt(level, option)
        is_error = (level, option) == (socket.SOL_SOCKET, socket.SO_ERROR)
        return _NUMBERS.get(value, value) if is_error else value

    def bind(self, address):
        """Closing connections are never in the way. With SO_REUSEADDR, nor is a listener."""
        stream = self.type == socket.SOCK_STREAM
        super().setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, stream and address[1] > 0)
        with winsock_errors():
            try:
                super().bind(address)
            except OSError:
                if not self.reuse:
                    raise
                super().bind((address[0], 0))
        super().setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, stream)

    def connect(self, address):
        self.state.connecting = self.type == socket.SOCK_STREAM and not self.getblocking()
        with winsock_errors():
            super().connect(address)

    def accept(self):
        with winsock_errors():
            return super().accept()

    def send(self, data):
        if self.state.connecting:
            raise winsock_error(_WINSOCK["ENOTCONN"])
        # The buffer is full at the first attempt to send much.
        self.full = len(data) > 1000 and not self.full and not self.getblocking()
        if self.full:
            raise winsock_error(_WINSOCK["EWOULDBLOCK"])
        with winsock_errors():
            return super().send(data)

    def recv_into(self, *args):
        with winsock_errors():
            return super().recv_into(*args)

    def recv(self, size):
        if self.type == socket.SOCK_DGRAM:
            return self.recvfrom(size)[0]
        with winsock_errors():
            return super().recv(size)

    def recvfrom(self, size):
        with winsock_errors():
            try:
                data, address = super().recvfrom(65536)
            except ConnectionRefusedError:
                _socket.socket.recvmsg(self, 1, 1024, socket.MSG_ERRQUEUE)
                raise winsock_error(_WINSOCK["ECONNRESET"]) from None
        if len(data) > size:
            raise winsock_error(_WINSOCK["EMSGSIZE"])
        return data, address


def socketpair():
    with Socket() as listener:
        listener.bind(("127.0.0.1", 0))
        listener.listen()
        one = socket.create_connection(listener.getsockname())
        return one, listener.accept()[0]


def winsock_select(reading, writing, failing, seconds=None):
    """It takes sockets only, 1 to 512 of them, and no signal ends it."""
    lists = [
        {each if isinstance(each, int) else each.fileno(): each for each in given}
        for given in (reading, writing, failing)
    ]
    if max(map(len, lists)) > 512:
        raise ValueError("too many file descriptors in select()")
    if not any(lists):
        raise OSError(errno.EINVAL, "An invalid argument was supplied")
    flags, poller = linux.select, linux.select.poll()
    for number in set().union(*lists):
        if number not in sockets:
            raise winsock_error(_WINSOCK["ENOTSOCK"])
        poller.register(
            number, flags.POLLIN * (number in lists[0]) | flags.POLLOUT * (number in lists[1])
        )
    former = linux.sigmask(signal.SIG_BLOCK, signal.valid_signals())
    try:
        events = poller.poll(None if seconds is None else seconds * 1000)
    finally:
        linux.sigmask(signal.SIG_SETMASK, former)
    found = [], [], []
    for number, event in events:
        state = sockets[number]
        state.connecting &= bool(event & (flags.POLLERR | flags.POLLHUP))
        ready = event & ~flags.POLLOUT, event & ~flags.POLLIN, False
        for i, shows in enumerate((False, False, True) if state.connecting else ready):
            if shows and number in lists[i]:
                found[i].append(lists[i][number])
    return found


class Serial(serial.Serial):
    """It has no descriptor, and its errors have no number."""

    def open(self):
        try:
            super().open()
        except serial.SerialException as error:
            busy = isinstance(error.__context__, BlockingIOError)
            cause = PermissionError(13, "Denied") if busy else FileNotFoundError(2, "Not found")
        else:
            return
        raise serial.SerialException(f"could not open port {self.port!r}: {cause!r}")

    def _reconfigure_port(self, force_update=False):
        with contextlib.suppress(serial.serialposix.termios.error):  # as a terminal is only 8N1
            super()._reconfigure_port(force_update)

    def fileno(self):
        raise OSError("fileno")


def open_descriptor(path, *args, **keys):
    if os.path.isdir(path):
        raise PermissionError(errno.EACCES, "Permission denied", path)
    return linux.os.open(path, *args, **keys)


def rename(source, target):
    if os.path.exists(target):
        raise FileExistsError(errno.EEXIST, "Cannot create a file that already exists", target)
    linux.os.rename(source, target)


scanned = set()


def replace(source, target):
    """A virus scanner has each new file open at the first attempt."""
    if os.path.exists(target) and target not in scanned:
        scanned.add(target)
        raise PermissionError(errno.EACCES, "Access is denied", target)
    scanned.discard(target)
    linux.os.replace(source, target)


def locking(descriptor, mode, count):
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise PermissionError(errno.EACCES, "Permission denied") from None


def become_windows():
    for name in _LIBRARIES:
        importlib.import_module(name)
    serial.serialposix.os, serial.serialposix.select = linux.os, linux.select
    serial.Serial = Serial
    sys.platform = "win32"
    signal.SIGBREAK = signal.SIGQUIT
    # Windows runs the C handler of a signal in a thread of its own.
    threading.Thread(target=threading.Event().wait, daemon=True).start()
    for module, names in _NAMES.items():
        for name in names.split():
            delattr(module, name)
    sys.modules.update(dict.fromkeys(_MODULES.split()))
    sys.modules["msvcrt"] = types.SimpleNamespace(locking=locking, LK_NBLCK=2)
    for name, number in _WINSOCK.items():
        setattr(errno, name, number)
        errno.errorcode[number] = "WSA" + name
    socket.socket, socket.socketpair, select.select = Socket, socketpair, winsock_select
    selectors.DefaultSelector = selectors.SelectSelector
    selectors.SelectSelector._select = staticmethod(winsock_select)
    os.open, os.rename, os.replace = open_descriptor, rename, replace
    # Redirected output has the ANSI code page, and so has a file opened with no encoding.
    sys.stdout.reconfigure(encoding="cp1252", newline="\r\n")
    sys.stderr.reconfigure(encoding="cp1252", errors="backslashreplace", newline="\r\n")
    warnings.filterwarnings("ignore", category=EncodingWarning)
    warnings.filterwarnings("error", category=EncodingWarning, module="plcmeter")


if __name__ == "__main__":
    sys.path[0] = os.getcwd()
    del sys.argv[0]
    for name in os.environ.get("IMPORT_FIRST", "").split():
        importlib.import_module(name)
    become_windows()
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
