"""The quirks that a conversation shows, whether live or captured."""

import contextlib

from plcmeter.codec import axdr
from plcmeter.codec.axdr import Reader
from plcmeter.cosem.model import VALUE
from plcmeter.link import hdlc_frame
from plcmeter.trace import Drop

from ..concentrator import acse
from . import forms, values
from .observed import Object, Observed

NOT_ALLOWED = b"\xd8\1\1"  # an ExceptionResponse
NO_DEVIATION = b"\x80\0"
_ANNEX_BLOCK = 126  # IEC 62056-8-3 A.1
_USUAL_BLOCK = 1024  # the default of dlms.block_size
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
    # A block that fills the client's PDU shows only that the meter can send so much.
    if len(set(sizes[:-1])) == 1 and (0 < sizes[0] < room - 64 or sizes[0] > _USUAL_BLOCK):
        if sizes[0] == _ANNEX_BLOCK:
            meter.quirk("blocks_of_126")
        else:
            meter.block_size = sizes[0]


def in_aborts(meter: Observed, aborts: int, completed: int) -> None:
    if aborts:
        chance = max(round(aborts / (aborts + completed), 2), 0.01)
        meter.quirks.append({"quirk": "transfer_aborts", "chance": chance, "seed": 1})


def _times(profile: Object, buffer: bytes) -> set[bytes]:
    """Those of the rows, without the weekday, the hundredths and the status."""
    column = forms.time_column(profile)
    cells = (values.parts(row)[column][-12:] for row in values.parts(buffer))
    return {time[:4] + time[5:8] + time[9:11] for time in cells}


def in_ranges(meter: Observed, profile: Object, replies: dict[bytes, bytes | int]) -> None:
    """`replies` has the rows or the refusal for each range_descriptor that was sent."""
    with contextlib.suppress(Drop, ValueError, IndexError, TypeError):
        outcomes, starts = set(), set()
        known = _times(profile, profile.values.get(VALUE, b"\1\0"))
        for descriptor, reply in replies.items():
            _, start, end, columns = axdr.decode(descriptor)
            if not (isinstance(start, bytes) and len(start) == len(end) == 12) or columns:
                continue
            outcomes.add((start[9:11] != NO_DEVIATION, isinstance(reply, bytes)))
            local = start[:4] + start[5:8]
            rows = {t for t in known if t[:7] == local and start[9:11] in (NO_DEVIATION, t[7:])}
            if isinstance(reply, bytes) and rows and local < end[:4] + end[5:8]:
                starts.add(bool(rows & _times(profile, reply)))
        if outcomes == {(False, False), (True, True)}:
            meter.quirk("range_needs_deviation")
        if outcomes == {(False, True), (True, False)}:
            meter.quirk("range_refuses_deviation")
        if starts == {False}:
            meter.quirk("range_excludes_start")
