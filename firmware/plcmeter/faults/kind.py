"""What a fault or a quirk is declared with. A board has this loaded only while it checks one."""

from micropython import const

from ..checking import integer
from ..dlms import conformance

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..checking import Checker
    from ..cosem.model import CosemObject
    from .active import Subject

    Key = tuple[object, Checker]  # its default, or None, and its checker
    # Given the meter and the objects concerned, it says what is lacking, or "".
    Need = Callable[[Subject, list[CosemObject]], str]

# The modules whose hooks others use.
DLMS = const("plcmeter.faults.dlms")
HDLC = const("plcmeter.faults.hdlc")
LINE = const("plcmeter.faults.line")
PUSH = const("plcmeter.faults.push")
SECURITY = const("plcmeter.faults.security")
SOCKETS = const("plcmeter.faults.sockets")
UART = const("plcmeter.faults.uart")
LINKS = LINE, UART, SOCKETS

HDLC_CARRIERS = "line", "uart", "hdlc"


class Kind:
    """A fault, whose name has a dot, or a quirk.

    needs        what the meter must have
    uses         the modules whose hooks come before those of the module that declares it
    carriers     it shows on these only
    per_object   whether it takes the key `object`
    always       whether it goes without `chance`, `nth` and `seed`
    chance       that of an entry with no trigger
    keys         its own
    """

    def __init__(
        self,
        name: str,
        needs: "Need | None" = None,
        uses: "tuple[str, ...]" = (),
        carriers: "tuple[str, ...]" = (),
        *,
        per_object: bool = False,
        always: bool = False,
        chance: float | None = None,
        keys: "dict[str, Key] | None" = None,
    ) -> None:
        self.name = name
        self.needs = needs
        self.uses = uses
        self.carriers = carriers
        self.per_object = per_object
        self.always = always
        self.chance = chance
        self.keys = keys or {}


def layer(
    name: str,
    needs: "Need | None" = None,
    uses: "tuple[str, ...]" = (),
    carriers: "tuple[str, ...]" = (),
    sent: "dict[str, Key] | None" = None,
    received: "dict[str, Key] | None" = None,
) -> "list[Kind]":
    """The four faults of every layer, which `Faults.copies` and `Faults.ignores` fire.

    The keys `sent` and `received` pick the occasions, in place of `object`.
    """
    delay = dict(sent or {})
    delay["ms"] = 1000, integer(1, 600000)
    # What a request is about is known only once it has been acted on.
    return [
        Kind(name + ".drop", needs, uses, carriers, per_object=not sent, keys=sent),
        Kind(name + ".duplicate", needs, uses, carriers, per_object=not sent, keys=sent),
        # Only a link can hold a reply back.
        Kind(
            name + ".delay",
            needs,
            uses if carriers else LINKS,
            carriers,
            per_object=not sent,
            keys=delay,
        ),
        Kind(name + ".ignore", needs, uses, carriers, keys=received),
    ]


def damage(name: str, uses: "tuple[str, ...]", carriers: "tuple[str, ...]") -> "list[Kind]":
    """The faults of a link's framing, which `Faults.shortened` and sockets.py fire."""
    streams = tuple([each for each in carriers if each in ("hdlc", "wrapper")])
    place = None, integer(0, 65535)
    return [
        Kind(name + ".lose_byte", None, uses, carriers, per_object=True, keys={"at": place}),
        Kind(name + ".close", None, uses, streams, per_object=True, keys={"after": place}),
    ]


# The needs that several modules share.


def power_line(meter: "Subject", objects: "list[CosemObject]") -> str:
    return "" if meter.line else "the power line, but llc is empty"


def association(meter: "Subject", objects: "list[CosemObject]") -> str:
    return "" if meter.server.accounts else "an association"


def aarq(meter: "Subject", objects: "list[CosemObject]") -> str:
    asked = [each for each in meter.server.accounts if not each.pre_established]
    return "" if asked else "an association that is not pre-established"


def blocks(meter: "Subject", objects: "list[CosemObject]") -> str:
    bits = conformance.GET_BLOCKS | conformance.SET_BLOCKS | conformance.ACTION_BLOCKS
    able = meter.server.accounts and meter.server.conformance & (bits | conformance.GENERAL_BLOCKS)
    return "" if able else "an association, and a block transfer in dlms.conformance"
