"""Checks the machine code before the meter relies on it. Unloaded afterwards.

A wrong compiler or image does not make it crash: it makes a meter that hears nothing.
"""

from binascii import unhexlify

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..dlms.server import Server
    from .line import LinePort

_PIECE = const(1024)  # samples, which every driver's ring holds


def _require(right: bool, kernels: str) -> None:
    if not right:
        raise OSError("the %s kernels give wrong answers; install plcmeter again" % kernels)


def check(port: "LinePort | None", uart: bool, server: "Server | None") -> None:
    """Raises OSError unless all the kernels that this meter uses are right."""
    if port:
        _modem(port)
    if port or uart:
        _checksums()
    if server and server.keys:
        _cipher()


def _modem(port: "LinePort") -> None:
    """A subframe must pass from a modulator through the port's own demodulator."""
    from ..phy import PSDU_SIZE
    from ..phy.modulator import Modulator

    line, ring, demodulator = port.station.config["line"], port.driver.ring, port.modem.demodulator
    psdu = bytes([i * 151 + 7 & 255 for i in range(PSDU_SIZE)])
    modulator = Modulator(line, line["sample_rate"], 2048, 500)
    modulator.start(psdu, _PIECE, port.modem.slots.length)
    for _ in range((port.modem.slots.length >> 8) // _PIECE + 2):
        modulator.fill(ring, 0, _PIECE)
        demodulator.feed(ring, 0, _PIECE)
        if demodulator.ready:
            break
    _require(demodulator.ready and demodulator.psdu == psdu, "modem's")
    demodulator.interrupt()


def _checksums() -> None:
    from ..codec.checksums import fcs16, fcs24

    text = b"123456789"
    _require((fcs16(text, 0, 9), fcs24(text, 0, 9)) == (0x906E, 0x2694A8), "checksum")


def _cipher() -> None:
    """Test case 2 of the GCM specification."""
    from ..codec.gcm import Gcm

    gcm = Gcm(bytes(16), bytes(12))
    answer = unhexlify("0388dace60b6a392f328c2b971b2fe78ab6e47d42cec13bdf53a67b2")
    _require(gcm.encrypt(bytes(16)) + gcm.tag() == answer, "cipher's")
