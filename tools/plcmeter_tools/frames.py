"""Build and parse S-FSK MAC frames, NS to FCS (docs/frames.md)."""

from plcmeter.link import mac_frame
from plcmeter.link.mac_frame import ALL_CONFIGURED, ALL_PHYSICAL, FIRST_INITIATOR, NEW, MacFrame
from plcmeter.trace import Drop

__all__ = [
    "ALL_CONFIGURED",
    "ALL_PHYSICAL",
    "FIRST_INITIATOR",
    "NEW",
    "MacFrame",
    "build",
    "parse",
]


def build(
    source: int, destination: int, sdu: bytes, ic: int = 0, cc: int | None = None, dc: int = 0
) -> bytes:
    """The current credit `cc` is the initial credit `ic` unless it is given. Raises ValueError."""
    cc = ic if cc is None else cc
    for name, value, most in (
        ("source", source, 0xFFF),
        ("destination", destination, 0xFFF),
        ("ic", ic, 7),
        ("cc", cc, ic),
        ("dc", dc, 3),
    ):
        if not 0 <= value <= most:
            raise ValueError(f"{name} is {value}, not 0 to {most}")
    return MacFrame(source, destination, sdu, ic, cc, dc).emit()


def parse(frame: bytes) -> MacFrame:
    """Raises ValueError, which says what is wrong with the frame."""
    try:
        return mac_frame.parse(bytes(frame))
    except Drop as reason:
        raise ValueError(str(reason)) from None
