"""Events on request, by code or by name. docs/events.md describes them."""

from micropython import const

from .model import AccessError

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .model import Model

# A name and the codes that it enters. They are those of the Dutch SMR 5, as GXF reads them.
_NAMED = const(
    "outage 1 2,long_outage 1 2,clock_invalid 6,battery 7,tamper 40,tamper_end 41,magnet 42 43,"
    "cover 44 45,sag 77 83,sag_l2 78 84,sag_l3 79 85,swell 80 83,swell_l2 81 84,swell_l3 82 85"
)


def standard() -> "dict[str, list[int]]":
    rows = [row.split() for row in _NAMED.split(",")]
    return {row[0]: [int(code) for code in row[1:]] for row in rows}


def request(model: "Model", event: int | str) -> None:
    """All of its effects are stored, or none. A mistake raises ValueError."""
    routing = model.routing
    named = routing["happenings"] if routing else standard()
    events: list[int | str] = [event]
    if isinstance(event, str) and event in named:
        events = list(named[event]) + (events if routing else [])
    elif type(event) is not int or not 0 <= event <= 255:
        names = ", ".join(sorted(named))
        raise ValueError("expected a code from 0 to 255 or one of %s, got %r" % (names, event))
    log = model.log
    if not log:
        raise ValueError("this meter has no event log")
    steps = [(model.event if isinstance(each, int) else log.record, each) for each in events]
    try:
        model.change(lambda: model.steps.extend(steps))
    except AccessError as error:
        raise ValueError("the event is not entered: " + error.reason)
