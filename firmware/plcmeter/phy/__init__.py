"""The S-FSK physical layer (IEC 61334-5-1 clause 3).

A timeslot is a preamble, a start subframe delimiter, a PSDU and a pause (IEC 62056-8-3 3.1.8).
Viper folds only its own module's constants, so kernels repeat the few that they need.
"""

from micropython import const

PSDU_SIZE = const(38)
SUBFRAME_BITS = const(336)
SLOT_BITS = const(360)
