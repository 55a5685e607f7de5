"""HDLC on a byte stream, as a Link: for a socket, a terminal or a UART."""

from micropython import const

from ..link.hdlc import HdlcStation
from ..link.hdlc_stream import HdlcStream

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..dlms.interfaces import Application
    from ..environment import Environment
    from ..interfaces import Settings
    from .interfaces import Pushing, SetLine


class HdlcLink:
    held = False

    def __init__(self, settings: "Settings", env: "Environment", server: "Application") -> None:
        self.settings = settings
        self.station = HdlcStation(settings, env, server)
        self.stream = HdlcStream(env.trace)
        self.frames: list[bytes] = []  # received, and not yet answered
        self._answered = False

    def feed(self, data: bytes) -> None:
        self.frames += self.stream.feed(data)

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
        return self.settings["inter_octet_timeout"] if self.stream.waiting() else 0

    def expire(self) -> None:
        self.frames += self.stream.expire()

    def close(self) -> None:
        self.station.reset()
        self.stream.expire()
        self.frames.clear()
        self._answered = False


def serial_link(meter: "Pushing", baud: int, set_line: "SetLine") -> HdlcLink:
    """What the configuration asks for on a UART, a terminal or a serial port."""
    settings = meter.config.get("serial")
    if settings and settings["pushes"]:
        from .customer import CustomerLink

        return CustomerLink(meter)
    if settings and settings["mode_e"]:
        from .mode_e import ModeELink

        return ModeELink(meter, baud, set_line)
    return HdlcLink(meter.config["hdlc"], meter.env, meter.server)
