"""The outcome of commissioning, as text."""

from typing import Any

from plcmeter.link.mac_frame import NEW

from .commissioning import Record
from .feeder import Feeder
from .site import Site

_HEADINGS = "Meter", "System title", "Phase", "By", "MAC", "Hops", "Repeats", "Alarms", "Reading"
_WIDEST = 60


def _shown(value: Any) -> str:
    if isinstance(value, bytes):
        text = value.decode("latin-1")
        return text if text.isascii() and text.isprintable() else value.hex().upper()
    return f"{value:,}" if type(value) is int else str(value)


def repeats(feeder: Feeder, name: str) -> bool:
    line = feeder.meters.glance(name).line
    return bool(line and line.mac.repeating)


def _outcome(record: Record, read: object) -> tuple[str, str]:
    """Its alarms, and its reading or why there is none."""
    reading = _shown(record.reading) if read else "-"
    return (
        " ".join(map(str, record.alarms)) or "-",
        record.problem or reading[:_WIDEST] + "..." * (len(reading) > _WIDEST),
    )


def _columns(rows: list[tuple[str, ...]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def failures(feeder: Feeder | Site) -> int:
    """How many meters were not registered, or not read."""
    return len(feeder.meters) - sum(not record.problem for record in feeder.records.values())


def table(feeder: Feeder) -> str:
    records = feeder.records
    owners = {concentrator: name for name, concentrator in feeder.concentrators.items()}
    rows: list[tuple[str, ...]] = [_HEADINGS]
    for place in feeder.scenario.wiring.places[len(owners) :]:
        title = feeder.meters.glance(place.name).config["system_title"].hex().upper()
        cells = ("-",) * 5 + ("not registered",)
        if record := records.get(place.name):
            cells = (
                owners[record.concentrator],
                f"{record.address:03X}",
                str(record.concentrator.hops[record.address]),
                "yes" if repeats(feeder, place.name) else "no",
                *_outcome(record, feeder.scenario.read),
            )
        rows.append((place.name, title, str(place.phase), *cells))
    return _columns(rows)


def site_table(site: Site) -> str:
    """What a concentrator can know of the meters on a real line."""
    rows: list[tuple[str, ...]] = [("MAC", "System title", "Hops", "dBuV", "Alarms", "Reading")]
    concentrator = site.concentrator
    for name, record in site.meters.items():
        heard = (
            str(found.get(record.address, "-"))
            for found in (concentrator.hops, concentrator.levels)
        )
        title = record.title.hex().upper() or "-"
        rows.append((name, title, *heard, *_outcome(record, site.scenario.read)))
    return _columns(rows)


def states(feeder: Feeder) -> str:
    """What the meters themselves say, whoever their concentrator was."""
    rows: list[tuple[str, ...]] = [("Meter", "System title", "MAC", "Repeats")]
    for name in feeder.meters:
        meter = feeder.meters.glance(name)
        address = meter.line.mac.address if meter.line else NEW
        title = meter.config["system_title"].hex().upper()
        mac = "NEW" if address == NEW else f"{address:03X}"
        rows.append((name, title, mac, "yes" if repeats(feeder, name) else "no"))
    return _columns(rows)


def summary(feeder: Feeder | Site) -> str:
    total, records = len(feeder.meters), feeder.records
    if isinstance(feeder, Site):
        slots, slot_seconds = feeder.slots, feeder.modem.slot_seconds
    else:
        slots, slot_seconds = feeder.medium.slot + 1, feeder.medium.slot_seconds
    text = f"{len(records):,} of {total:,} meters registered"
    if feeder.scenario.read:
        text += f" and {total - failures(feeder):,} read"
    requests = sum(len(concentrator.exchanges) for concentrator in feeder.concentrators.values())
    minutes, seconds = divmod(round(slots * slot_seconds), 60)
    return (
        f"{text} in {slots:,} slots ({minutes} min {seconds} s on the line), "
        f"with {requests:,} requests."
    )
