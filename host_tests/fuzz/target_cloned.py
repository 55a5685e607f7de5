"""Well-formed Gurux files with odd values, redacted or not, all the way to a running meter."""

import json

from clone import saved
from plcmeter.meter import Meter
from plcmeter_tools.clone import configuration, gurux, redaction
from plcmeter_tools.clone.gurux_classes import CLASSES
from plcmeter_tools.clone.gurux_layouts import layout

WEIGHT = 1
MAX_SIZE = 200

_CLASS_IDS = sorted(CLASSES)
_CODES = """0.0.1.0.0 1.0.32.7.0 1.0.99.1.0 0.0.10.0.100 0.0.96.1.0 1.0.1.4.0 1.0.1.8.0 0.0.40.0.1
    0.0.43.0.0 0.0.43.1.0 0.0.26.0.0 0.0.41.0.0 0.0.42.0.0 0.0.96.3.10 0.0.0.0.0 0.0.40.0.0"""
_NAMES = [code + ".255" for code in _CODES.split()]
_NUMBERS = [*map(str, (0, 1, 2, 3, 4, 5, 7, 8, 9, 21, 32, 60, 255, 900, -1, 65535, 2**32 - 1))]
_TIMES = ["", "*/*/* *:*:*", "02/29/2024 23:59:59Z", "02/31/2023 00:00:00", "*/LASTDAY/* 02Z"]
_TIMES += ["BEGIN/01/0001 00:00:00+99:99", "12/31/9999 *:00:00", "01/01/* 00:00:00", "00:00:00"]
_OTHERS = ["", "01", "41 42 43 44", "87654321", "1e308", "NaN", "0.001", "é", "10.0.0.1", "True"]
_TYPES = 0, 1, 2, 3, 4, 5, 6, 9, 10, 12, 13, 15, 17, 18, 21, 22, 23, 24, 25, 26, 27
_TEXTS = {"name": _NAMES, "hex": _OTHERS[:4], "bits": _OTHERS[:2], "bool": _NUMBERS[:2]}
_TEXTS |= dict.fromkeys(("when", "stamp", "date", "time"), _TIMES)
_TEXTS |= dict.fromkeys(("any", "parameter", "text"), _NUMBERS + _TIMES + _OTHERS)


def seeds():
    return [bytes((i % 4, i, 3, 1, 0, 1, 1, 1, 1, 1, 1, 1)) for i in range(0, len(CLASSES), 9)]


def _element(part, pick):
    name, more = part.element.partition("|")[0], ""
    if part.kind[0] in "-@":
        return ""
    if part.kind in "([":
        inner = []
        for _ in range(pick(range(3)) if part.kind == "[" else 1):
            members = "".join(_element(each, pick) for each in part.parts)
            inner.append(f"<Item>{members}</Item>" if part.kind == "[" else members)
        text = "".join(inner)
    else:
        text = pick(_TEXTS.get(part.kind, _NUMBERS))
        if part.kind in ("any", "parameter"):
            more = f' Type="{pick(_TYPES)}" UIType="{pick(_TYPES)}"'
    return text if name in ("", ".") else f"<{name}{more}>{text}</{name}>"


def run(data):
    rest = list(reversed(data))

    def pick(choices):
        return choices[(rest.pop() if rest else 0) % len(choices)]

    flags, objects = pick(range(4)), ""
    while rest:
        class_id, name, version = pick(_CLASS_IDS), pick(_NAMES), pick(range(4))
        short_name = pick((0, 0, 0, 0x100, 0x108, 0x111, 0xDFF8, 0xFA00, 0xFA60))
        head = f"<LN>{name}</LN><Version>{version}</Version><SN>{short_name}</SN>"
        parts = "".join(_element(part, pick) for part in layout(class_id, version).values())
        objects += f'<Object Type="{class_id}">{head}{parts}</Object>'
    observed = gurux.read(saved.XML.replace("<Objects>", "<Objects>" + objects).encode())
    if flags & 1:
        redaction.redact(observed)
    settings = configuration.settings(observed, carry_on=bool(flags & 2))
    Meter(json.loads(json.dumps(settings))).poll(1)
