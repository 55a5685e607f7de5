"""HDLC on a byte stream, with the interface that `sockets` knows from the wrapper."""

from micropython import const

from ..link.hdlc import HdlcStation
from ..link.hdlc_stream import HdlcStream

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..meter import Meter


class HdlcLink:
    def __init__(self, meter: "Meter") -> None:
        self._config = meter.config["hdlc"]
        self._station = HdlcStation(meter)
        self._stream = HdlcStream(meter.env.trace)
        self._frames: list[bytes] = []
        self._answered = False

    def feed(self, data: bytes) -> None:
        self._frames += self._stream.feed(data)

    def output(self) -> bytes | None:
        """The frames that answer the next one, or a notification. Allocates nothing for None."""
        while self._frames:
            answer = self._station.receive(self._frames.pop(0))
            if answer:
                self._answered = True
                return b"".join(answer)
        frames = self._station.notification()
        return b"".join(frames) if frames else None

    def in_use(self) -> bool:
        return self._answered

    def tick(self) -> None:
        self._station.poll()

    def patience(self) -> int:
        """After how many milliseconds of silence `expire` is due; 0 if it is not."""
        return self._config["inter_octet_timeout"] if self._stream.waiting() else 0

    def expire(self) -> None:
        self._frames += self._stream.expire()

    def close(self) -> None:
        """The physical link has gone. It may come back."""
        self._station.reset()
        self._stream.expire()
        self._frames.clear()
        self._answered = False
