"""HDLC on a byte stream, as a Link: for a socket, a terminal or a UART."""

from micropython import const

from ..link.hdlc import HdlcStation
from ..link.hdlc_stream import HdlcStream

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..dlms.interfaces import Application
    from ..environment import Environment
    from ..interfaces import Settings


class HdlcLink:
    held = False

    def __init__(self, settings: "Settings", env: "Environment", server: "Application") -> None:
        self._config = settings
        self.station = HdlcStation(settings, env, server)
        self._stream = HdlcStream(env.trace)
        self.frames: list[bytes] = []  # received, and not yet answered
        self._answered = False

    def feed(self, data: bytes) -> None:
        self.frames += self._stream.feed(data)

    def output(self) -> bytes | None:
        """The frames that answer the next one, or a notification. Allocates nothing for None."""
        while self.frames:
            answer = self.station.receive(self.frames.pop(0))
            if answer:
                self._answered = True
                return b"".join(answer)
        frames = self.station.notification()
        return b"".join(frames) if frames else None

    def in_use(self) -> bool:
        return self._answered

    def tick(self) -> None:
        self.station.poll()

    def patience(self) -> int:
        return self._config["inter_octet_timeout"] if self._stream.waiting() else 0

    def expire(self) -> None:
        self.frames += self._stream.expire()

    def close(self) -> None:
        self.station.reset()
        self._stream.expire()
        self.frames.clear()
        self._answered = False
