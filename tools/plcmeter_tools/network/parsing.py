"""The firmware's work on a frame, done once for all the meters that hear or repeat it."""

import functools

from plcmeter.codec.checksums import fill_copies
from plcmeter.link import mac_frame
from plcmeter.link.mac import Mac
from plcmeter.link.mac_frame import MacFrame
from plcmeter.trace import Drop

_CACHED_FRAMES = 256

_check = functools.lru_cache(_CACHED_FRAMES)(mac_frame.check)  # It remembers those that pass.


@functools.lru_cache(_CACHED_FRAMES)
def good_frame(data: bytes) -> MacFrame | None:
    try:
        _check(data)
        mac_frame.check_header(data)
    except Drop:
        return None
    return mac_frame.unpack(data)


@functools.lru_cache(_CACHED_FRAMES)
def burst_of(frame: bytes, credit: int, copies: int, indicator: int) -> bytes:
    """The PSDUs of so many copies, from current credit `credit` downwards."""
    burst = bytearray(len(mac_frame.split(frame)) * copies)
    fill_copies(burst, bytearray(frame), credit, copies, indicator)
    return bytes(burst)


def _fill(burst: bytearray, scratch: bytearray, credit: int, copies: int, indicator: int) -> int:
    burst[:] = burst_of(bytes(scratch), credit, copies, indicator)
    return len(burst) // 2


def share(mac: Mac) -> None:
    mac.check, mac.fill = _check, _fill
