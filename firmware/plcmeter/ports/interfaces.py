"""What the ports work with. Only annotations name these, so no board has this module."""

from typing import Protocol

from ..dlms.interfaces import Application
from ..environment import Environment
from ..interfaces import Settings
from ..link.interfaces import Link, MessageLink

# As the socket module gives it. The Unix MicroPython gives the C structure.
Address = tuple[str, int] | bytes


class Served(Protocol):
    """What a port needs of a meter."""

    @property
    def config(self) -> Settings: ...

    @property
    def env(self) -> Environment: ...

    @property
    def server(self) -> Application: ...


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
