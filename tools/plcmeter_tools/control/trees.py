"""A record of the trace as `decode` explains it, in JSON."""

from plcmeter.interfaces import Json

from ..explain import Field, summary
from ..explain.traces import TraceReader, checked
from .recorder import Record


def _field(field: Field) -> dict[str, Json]:
    pairs = ("XX" if i in field.hidden else f"{byte:02X}" for i, byte in enumerate(field.raw))
    return {
        "name": field.name,
        "label": field.label,
        "offset": field.offset,
        "hex": "".join(pairs),
        "meaning": field.meaning,
        "children": [_field(child) for child in field.children],
    }


def messages(record: Record) -> dict[str, Json]:
    """It has no keys, so it shows no more than the record does."""
    found = [
        {
            "caption": caption,
            "summary": summary(explanation),
            "problems": [f"offset {each.offset}: {each.cause}" for each in explanation.problems],
            "fields": [_field(field) for field in explanation.fields],
        }
        for caption, explanation in TraceReader().explain(checked(record))
    ]
    return {"messages": found}
