"""The host's handle on the simulated board."""

import json
import socket
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from ...deploy.bundle import Bundle
from ...deploy.imports import ROOT
from ...runtime import micropython_command, micropython_environment

# What the default meter leaves free on a Pico. It holds as many bytes of data here, but half as
# many objects. For work that is mostly objects, the like of it is twice the size.
FREE = 51 * 1024
FREE_FOR_OBJECTS = 2 * FREE

_HEAP = 1200 * 1024  # for compiling and building; all that is left of it is then taken

CLIENT_TITLE = b"CLIENT01"
PUBLIC, READER, CIPHERED, MANAGER = 16, 32, 1, 2
PASSWORD = b"12345678"
_LLS = {"authentication": "lls", "password": PASSWORD.decode()}
# The default meter, with a manager that does not cipher two values to write and a second relay.
SETTINGS: dict[str, Any] = {
    "mac": {"synchronization_locked": True},
    "associations": [
        {"client": PUBLIC},
        {"client": READER, "role": "reader", **_LLS},
        {"client": MANAGER, "role": "manager", **_LLS},
        {
            "client": CIPHERED,
            "role": "manager",
            "authentication": "hls_gmac",
            "ciphering": "authenticated_encrypted",
        },
    ],
    "logical_devices": [
        {
            "default_objects": True,
            "objects": [
                {"class": "data", "obis": "0-0:96.1.1.255", "short_name": 0x9000, "value": ""},
                {"class": "data", "obis": "0-0:96.1.2.255", "short_name": 0x9100},
                {"obis": "1-0:99.1.0.255", "short_name": 0x9200},
                {"obis": "0-0:99.98.0.255", "short_name": 0x9300},
                {"obis": "0-0:96.3.10.255", "short_name": 0x9400},
                {"class": "disconnect_control", "obis": "0-1:96.3.10.255", "short_name": 0x9500},
            ],
        }
    ],
}


class CheckError(Exception):
    """The meter did not do as it should."""


class RefusedError(CheckError):
    """A request failed, with a proper error or with no reply."""


def check(condition: object, text: str) -> None:
    if not condition:
        raise CheckError(text)


def _free_port() -> int:
    while True:
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
            tcp.bind(("127.0.0.1", 0))
            try:
                udp.bind(tcp.getsockname())
            except OSError:
                continue
            return int(udp.getsockname()[1])


class Board:
    """Call it with the name and arguments of a method of `inside.Board`."""

    def __init__(self, free: int = FREE, **settings: Any) -> None:
        settings = {**SETTINGS, **settings}
        bundle = Bundle("pico", settings)
        self.config = bundle.config
        self.port = _free_port()
        self.seconds = 0.0
        self.sockets: list[socket.socket] = []
        self._folder = tempfile.TemporaryDirectory(prefix="plcmeter-")
        self._process = subprocess.Popen(
            micropython_command(Path(__file__).with_name("inside.py"), heap=_HEAP + free),
            env=micropython_environment(ROOT),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        # A Pico has these in flash from the start.
        modules = [name for name in bundle.preloaded() if name.startswith("plcmeter.")]
        try:
            self("reserve", free)
            self("build", settings, modules, self._folder.name, self.port)
            self("shrink")
        except BaseException:
            self.close()
            raise

    def __call__(self, *command: Any) -> Any:
        process = self._process
        assert process.stdin and process.stdout
        process.stdin.write(json.dumps(command) + "\n")
        process.stdin.flush()
        line = process.stdout.readline()
        if not line.startswith("["):
            process.stdin.close()
            raise CheckError(f"MicroPython stopped: {line}{process.stdout.read()}")
        result, self.seconds = json.loads(line)
        return result

    def __enter__(self) -> "Board":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for stream in self.sockets:
            stream.close()
        with self._process:
            self._process.kill()
        self._folder.cleanup()
