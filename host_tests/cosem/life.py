"""Some weeks in the life of the default meter, to compare runtimes."""

import hashlib

from . import rig as r


def live(meter):
    """A digest of every attribute after each step, and of each push."""
    digest = hashlib.sha256()
    lines = []
    meter.model.notify = lambda client, sap, kind, body: digest.update(body)
    steps = (
        (meter.wait, 5 * r.HOUR + 7),
        (meter.write, r.CLOCK, 3, -60),
        (meter.write, r.CLOCK, 8, True),
        (meter.invoke, r.SWITCH, 1),
        (meter.wait, 2 * r.HOUR),
        (meter.invoke, r.SWITCH_SCRIPTS, 1, 2),
        (meter.set, r.ENERGY, 4294967290),
        (meter.write, r.CLOCK, 2, "2026-03-27 12:00:05"),
        (meter.invoke, r.SPECIAL_DAYS, 1, (1, "*-03-28", 2)),
        (meter.write, r.PUSH_SCHEDULE, 4, [("02:30", "*-*-*")]),
        (meter.write, r.CALENDAR, 10, "2026-03-28 09:00"),
        (meter.wait, 4 * r.DAY, r.HOUR),
        (meter.invoke, r.CLOCK, 6, -900),
        (meter.invoke, r.DEMAND, 2),
        (meter.write, r.HDLC, 5, 64),
        (meter.invoke, r.IMAGE, 1, (b"v2", 3)),
        (meter.invoke, r.IMAGE, 2, (0, b"abc")),
        (meter.invoke, r.IMAGE, 4),
        (meter.wait, 5000 * r.DAY),
        (meter.invoke, r.LOG, 1),
    )
    for step in steps:
        step[0](*step[1:])
        meter.model.poll()
        for value in meter.everything():
            if isinstance(value, list):
                value = b"".join([row[0] + str(row[1:]).encode() for row in value])
            digest.update(value)
        lines.append(f"{meter.get(r.CLOCK)} {meter.get(r.TARIFFS[0])}")
    return "\n".join(lines + [digest.digest().hex()])
