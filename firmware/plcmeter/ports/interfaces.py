"""What the ports work with. Only annotations name these, so no board has this module."""

from collections.abc import Callable
from typing import Protocol

from ..cosem.model import Model
from ..dlms.interfaces import Application
from ..dlms.server import Server
from ..environment import Environment
from ..interfaces import Settings
from ..link.interfaces import Link, MessageLink

# As the socket module gives it. The Unix MicroPython gives the C structure.
Address = tuple[str, int] | bytes
# Gives a serial line its baud rate, and 7E1 if true or else 8N1.
SetLine = Callable[[int, bool], None]


class Served(Protocol):
    """What a port needs of a meter."""

    @property
    def config(self) -> Settings: ...

    @property
    def env(self) -> Environment: ...

    @property
    def server(self) -> Application: ...


class Pushing(Served, Protocol):
    """What a port that carries pushes needs of it."""

    @property
    def model(self) -> Model: ...

    @property
    def server(self) -> Server: ...


class Stream(Protocol):
    """A socket or a file."""

    def fileno(self) -> int: ...

    def close(self) -> None: ...


class Peer(Protocol):
    """A client of a listener."""

    name: str
    heard: int  # when it last spoke

    @property
    def link(self) -> Link: ...

    @link.setter
    def link(self, link: MessageLink) -> None: ...

    def close(self) -> None: ...
