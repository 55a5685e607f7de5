"""A profile's time may be null-data where it follows from the row before (IEC 62056-6-2)."""

from micropython import const

from .class_ids import CLOCK
from .model import VALUE
from .profile import CAPTURE_PERIOD

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from .profile import ProfileGeneric, Rows

_DEVIATION = const(11)  # its place in an encoded date-time. The status follows.


def leave_out(profile: "ProfileGeneric", chosen: "Sequence[int]", rows: "Rows") -> "Rows":
    """The first row keeps its time, and so does one after a gap or a change of the deviation."""
    columns, period = profile.columns(), profile.get(CAPTURE_PERIOD)
    clocks = [i for i, c in enumerate(chosen) if (columns[c][0], columns[c][2]) == (CLOCK, VALUE)]
    return _thinned(profile, clocks[0], period, rows) if clocks and period else rows


def _thinned(profile: "ProfileGeneric", column: int, period: int, rows: "Rows") -> "Rows":
    expected = None
    for cells in rows:
        time, ending = profile.sort_key(cells[column]), cells[column][_DEVIATION:]
        if (time, ending) == expected:
            cells[column] = b"\0"
        expected = None if time is None else (time + period, ending)
        yield cells
