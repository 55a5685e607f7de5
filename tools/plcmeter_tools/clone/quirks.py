"""The quirks that single messages show."""

import contextlib

from plcmeter.codec.axdr import Reader
from plcmeter.link import hdlc_frame
from plcmeter.trace import Drop

from ..concentrator import acse
from .observed import Observed

_ANNEX_BLOCK = 126  # IEC 62056-8-3 A.1
_HDLC_KEYS = "max_info_transmit", "max_info_receive", "window_transmit", "window_receive"


def in_aare(meter: Observed, aare: bytes) -> None:
    with contextlib.suppress(Drop):
        reader, fields = Reader(aare[1:]), acse.fields(aare)
        size = reader.length()
        if aare[1] == 0x82 and size < 0x100:
            meter.quirk("long_aare_length")
        if reader.rest()[size:] == b"\0":
            meter.quirk("aare_trailing_zero")
        if fields.get(acse.RESULT) != acse.ACCEPTED and acse.USER_INFORMATION not in fields:
            meter.quirk("bare_refusal")


def in_ua(meter: Observed, info: bytes, widest: bool) -> None:
    """`widest` says that the SNRM proposed the most, so that the UA gives the meter's sizes."""
    if widest:
        meter.hdlc.update(zip(_HDLC_KEYS, hdlc_frame.parse_parameters(info), strict=True))
    if len(info) == 11 and info[2:5] + info[7:9] == b"\x08\5\2\6\2":
        meter.quirk("ua_without_windows")


def in_blocks(meter: Observed, sizes: list[int], padded: bool, room: int) -> None:
    """`room` is the longest APDU that the client could take."""
    if padded:
        meter.quirk("long_block_length")
    if len(set(sizes[:-1])) == 1 and 0 < sizes[0] < room - 64:
        if sizes[0] == _ANNEX_BLOCK:
            meter.quirk("blocks_of_126")
        else:
            meter.block_size = sizes[0]
