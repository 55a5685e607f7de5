"""The outcome of commissioning, as text."""

from typing import Any

from .feeder import Feeder

_HEADINGS = "Meter", "System title", "Phase", "By", "MAC", "Hops", "Repeats", "Alarms", "Reading"
_WIDEST = 60


def _shown(value: Any) -> str:
    if isinstance(value, bytes):
        text = value.decode("latin-1")
        return text if text.isascii() and text.isprintable() else value.hex().upper()
    return f"{value:,}" if type(value) is int else str(value)


def repeats(feeder: Feeder, name: str) -> bool:
    line = feeder.meters[name].line
    return bool(line and line.mac.repeating)


def failures(feeder: Feeder) -> int:
    """How many meters were not registered, or not read."""
    return len(feeder.meters) - sum(not record.problem for record in feeder.records.values())


def table(feeder: Feeder) -> str:
    records = feeder.records
    owners = {concentrator: name for name, concentrator in feeder.concentrators.items()}
    rows: list[tuple[str, ...]] = [_HEADINGS]
    for place in feeder.scenario.wiring.places[len(owners) :]:
        title = feeder.meters[place.name].config["system_title"].hex().upper()
        cells = ("-",) * 5 + ("not registered",)
        if record := records.get(place.name):
            reading = _shown(record.reading) if feeder.scenario.read else "-"
            cells = (
                owners[record.concentrator],
                f"{record.address:03X}",
                str(record.concentrator.hops[record.address]),
                "yes" if repeats(feeder, place.name) else "no",
                " ".join(map(str, record.alarms)) or "-",
                record.problem or reading[:_WIDEST] + "..." * (len(reading) > _WIDEST),
            )
        rows.append((place.name, title, str(place.phase), *cells))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def summary(feeder: Feeder) -> str:
    total, records, medium = len(feeder.meters), feeder.records, feeder.medium
    text = f"{len(records):,} of {total:,} meters registered"
    if feeder.scenario.read:
        text += f" and {total - failures(feeder):,} read"
    requests = sum(len(concentrator.exchanges) for concentrator in feeder.concentrators.values())
    minutes, seconds = divmod(round(medium.seconds), 60)
    return (
        f"{text} in {medium.slot + 1:,} slots ({minutes} min {seconds} s on the line), "
        f"with {requests:,} requests."
    )
