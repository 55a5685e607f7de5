"""The S-FSK physical layer (IEC 61334-5-1 clause 3).

A timeslot is a preamble, a start subframe delimiter, a PSDU and a pause (IEC 62056-8-3 3.1.8).
Viper folds only its own module's constants, so kernels repeat the few that they need.
"""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Tuning

PSDU_SIZE = const(38)
SUBFRAME_BITS = const(336)
SLOT_BITS = const(360)
SUB_SLOTS = const(21)  # in each slot of a RepeaterCall

LOWEST_HZ = const(9000)
HIGHEST_HZ = const(95000)


def least_sample_rate(line: "Tuning") -> int:
    # Closer to half the sample rate a tone meets its alias, or its resonator outgrows 32 bits.
    highest = max(line["mark_hz"], line["space_hz"])
    return max(2 * (highest + line["baud"]), highest * 100 // 47)
