"""Stand-ins for a board on a serial port."""

import contextlib
import os
import pty
import select
import threading
import tty

from plcmeter.initiator.lines import Lines


@contextlib.contextmanager
def terminal(serve):
    """Gives the name of a pty. `serve(data, write)` is called again and again, with any input.

    If it returns true, the board is unplugged.
    """
    master, slave = pty.openpty()
    tty.setraw(slave)
    stop = threading.Event()

    def loop():
        try:
            while not stop.is_set():
                data = os.read(master, 4096) if select.select([master], [], [], 0.002)[0] else b""
                if serve(data, lambda data: os.write(master, data)):
                    return
        finally:
            os.close(master)

    thread = threading.Thread(target=loop, daemon=True)
    thread.start()
    try:
        yield os.ttyname(slave)
    finally:
        stop.set()
        thread.join()
        os.close(slave)


class Board:
    """A modem in front of a feeder. `latency` slots pass before each request reaches it."""

    def __init__(self, feeder, latency=3, name=None):
        self.medium = feeder.medium
        self.mac = feeder.plug(name).mac
        self.latency = latency
        self.requests = 0
        self._output = []
        self.lines = Lines(self.mac, self.medium.settings, "real", self._output.append)

    def run_slot(self):
        self.medium.run_slot()

    def __call__(self, data, write):
        for byte in data:
            if byte == 13:
                self.requests += 1
                for _ in range(self.latency):
                    self.run_slot()
            self.lines.take(byte, self.medium.slot)
            while self.lines.busy:
                self.run_slot()
                self.lines.poll(self.medium.slot)
        while self._output:
            write(self._output.pop(0).encode() + b"\r\n")
