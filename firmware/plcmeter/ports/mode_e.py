"""An optical port: the opening of IEC 62056-21 mode E, and then HDLC. The rules are recalled.

/ ? address ! CR LF                     at 300 baud, 7E1
            / XXX Z \\ 2 name CR LF
ACK 2 Z 2 CR LF
            ACK 2 Z 2 CR LF             at the speed Z; then HDLC, 8N1
"""

from micropython import const

from .hdlc import HdlcLink

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Served, SetLine

# States
_IDLE = const(0)
_ASKED = const(1)
_IDENTIFIED = const(2)
_ACKNOWLEDGED = const(3)
_CONFIRMED = const(4)
_HDLC = const(5)
_ENDING = const(6)

_FIRST_BAUD = const(300)  # Each step of Z doubles it.
_REACTION_MS = const(200)
_ANSWER_MS = const(2200)  # that a client may take
_LONGEST = const(40)  # of a request
_FLAG = const(0x7E)


class ModeELink(HdlcLink):
    """`set_line` is given the baud rate, and whether characters are 7E1 rather than 8N1."""

    def __init__(self, meter: "Served", baud: int, set_line: "SetLine") -> None:
        super().__init__(meter.config["hdlc"], meter.env, meter.server)
        settings, maker = meter.config["serial"], meter.config["system_title"][:3]
        self._env = meter.env
        self._set_line = set_line
        self._options = settings
        self._fastest = self._speed = min(len(bin(baud // _FIRST_BAUD)) - 3, 6)
        maker = maker.upper().decode() if maker.isalpha() else "MMM"
        text = "/%s%d\\2%s\r\n" % (maker, self._fastest, settings["identification"])
        self._identification = text.encode()
        self._reply: bytes | None = None
        self._heard = 0
        self._rest()

    def _rest(self) -> None:
        self._state, self._text, self._connected = _IDLE, b"", False
        self._set_line(_FIRST_BAUD, True)

    def _open(self) -> None:
        self._state, self._text = _HDLC, b""
        self._set_line(_FIRST_BAUD << self._speed, False)
        self._env.trace.info("modeE", "HDLC at %d baud", _FIRST_BAUD << self._speed)

    def feed(self, data: bytes) -> None:
        self._heard = self._env.now
        if self._state >= _HDLC and data[:1] == b"/" and not self.stream.in_frame():
            self.close()  # Where speeds mean nothing, a client may start again at any time.
        for i, byte in enumerate(data):
            if byte == _FLAG and self._state in (_ACKNOWLEDGED, _CONFIRMED):
                self._open()  # This client does not wait for the confirmation.
            if self._state >= _HDLC:
                self._state = _HDLC
                super().feed(data[i:])
                return
            byte &= 0x7F  # the parity, if the port passes it on
            if byte == _FLAG and not self._text:
                self._env.trace.drop("modeE", "HDLC needs the opening first")
            self._text = (b"" if byte in (0x2F, 6) else self._text[-_LONGEST:]) + bytes((byte,))
            if self._text.endswith(b"\r\n"):
                text, self._text = self._text[:-2].decode(), b""
                self._take(text)

    def _take(self, text: str) -> None:
        trace = self._env.trace
        if text[:2] == "/?" and text[-1] == "!":
            if text[2:-1].lstrip("0") in ("", self._options["address"].lstrip("0")):
                trace.log("modeE", "rx", text.encode(), "request")
                self._rest()
                self._state = _ASKED
                return
            trace.drop("modeE", "the request is for another address")
        elif self._state != _IDENTIFIED or len(text) != 4 or text[0] != "\6":
            trace.drop("modeE", "a line is neither a request nor an expected acknowledgement")
        elif text[1] + text[3] == "22" and "0" <= text[2] <= str(self._fastest):
            trace.log("modeE", "rx", text.encode(), "acknowledgement")
            self._state, self._speed = _ACKNOWLEDGED, int(text[2])
            return
        else:
            trace.drop("modeE", "only HDLC is offered, up to the speed %d", self._fastest)
        self._rest()

    def output(self) -> bytes | None:
        reply, self._reply = self._reply, None
        if reply:
            self._env.trace.log("modeE", "tx", reply, "reply")
            return reply
        return super().output() if self._state >= _HDLC else None

    def patience(self) -> int:
        state = self._state
        if state == _HDLC:
            # The session ends with the last connection, once its UA has left.
            if self.station.connected():
                self._connected = True
            elif self._connected:
                state = self._state = _ENDING
        if state == _IDENTIFIED:
            return _ANSWER_MS + 10000 * len(self._identification) // _FIRST_BAUD
        if state == _CONFIRMED:
            return 10 + 60000 // (_FIRST_BAUD << self._speed)
        if state == _ENDING:
            return _REACTION_MS + 400000 // (_FIRST_BAUD << self._speed) + super().patience()
        return super().patience() if state == _HDLC else _REACTION_MS if state else 0

    def expire(self) -> None:
        state = self._state
        if state == _ASKED:
            self._state, self._reply = _IDENTIFIED, self._identification
        elif state == _IDENTIFIED:
            self._env.trace.drop("modeE", "no acknowledgement came")
            self._rest()
        elif state == _ACKNOWLEDGED and self._options["confirm"]:
            self._set_line(_FIRST_BAUD << self._speed, True)
            self._state, self._reply = _CONFIRMED, ("\x062%d2\r\n" % self._speed).encode()
        elif state in (_ACKNOWLEDGED, _CONFIRMED):
            self._open()
        elif state == _ENDING:
            self.close()
        else:
            super().expire()

    def tick(self) -> None:
        super().tick()
        timeout = self.settings["inactivity_timeout"]
        if self._state >= _HDLC and timeout and self._env.now - self._heard >= timeout:
            self.close()

    def close(self) -> None:
        super().close()
        if self._state >= _HDLC:
            self._env.trace.info("modeE", "waiting for the next opening")
        self._reply = None
        self._rest()
