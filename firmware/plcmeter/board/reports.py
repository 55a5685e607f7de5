"""The tables that the REPL prints. It is loaded only for such a call."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..cosem.model import CosemObject
    from ..faults.active import Subject
    from .line import LinePort
    from .runner import Runner

    Rows = list[tuple[str, object]]

_VALUE = const(2)
_LISTS = const((7, 12, 15))  # The classes whose second attribute would not fit.
_WATT = const(27)
_UNITS = const(("W", "VA", "var", "Wh", "VAh", "varh", "A", "C", "V"))


def status(meter: "Subject", runner: "Runner") -> "Rows":
    port = runner.line
    rows: Rows = [("system title", meter.config["system_title"].hex().upper())]
    rows.append(("running for", "%d s" % meter.env.now))
    if port and meter.line:
        for key, value in sorted(meter.line.status().items()):
            if key in ("address", "initiator"):
                value = "%03X" % value
            elif isinstance(value, dict):
                value = ", ".join(["%s %s" % item for item in sorted(value.items()) if item[1]])
            if value not in (None, "", []):
                rows.append((key.replace("_", " "), value))
        rows += [("subframes", port.modem.subframes), ("overruns", port.overruns)]
        rows.append(("late bursts", port.late))
    rows += [("dropped", meter.env.trace.drops), ("errors", runner.errors)]
    if runner.errors:
        rows.append(("last error", runner.last_error))
    return rows


def quality(meter: "Subject", port: "LinePort") -> "Rows":
    modem = port.modem
    s1, n1, s0, n0 = [modem.dbuv(level) for level in modem.demodulator.quality]
    methods = "space alone", "mark alone", "both tones", "mostly space", "mostly mark"
    rate = meter.config["line"]["sample_rate"]
    rows: Rows = [
        ("mark", "%d dBuV, noise %d dBuV" % (s1, n1)),
        ("space", "%d dBuV, noise %d dBuV" % (s0, n0)),
        ("decisions", methods[modem.demodulator.method() - 1]),
        ("bit clock", "%.1f baud" % (rate * 360 * 256 / modem.slots.length)),
    ]
    frequency = port.mains and port.mains.frequency()
    if frequency:
        rows.append(("mains", "%.2f Hz" % frequency))
        rows.append(("phase", "%s degrees" % port.station.delta_phase))
    return rows


def objects(meter: "Subject") -> "Rows":
    from .. import verbs
    from ..cosem.notation import obis_text

    rows: Rows = []
    for obj in verbs.objects(meter):
        value = _value(obj, verbs.scaler_unit(obj, _VALUE))
        text = "sap %-3d class %-3d %s" % (obj.device.sap, obj.class_id, value)
        rows.append((obis_text(obj.logical_name), text))
    return rows


def _value(obj: "CosemObject", scaler_unit: "tuple[int, int] | None") -> str:
    if obj.class_id in _LISTS:
        return ""
    try:
        value = obj.model.get(obj.logical_name.hex(), _VALUE, obj.device.sap)
    except ValueError:
        return ""
    if not scaler_unit or type(value) is not int:
        return repr(value)[:40]
    scaler, unit = scaler_unit
    # In digits, since a board's floats keep only seven.
    text = str(abs(value) * 10 ** max(scaler, 0))
    if scaler < 0:
        text = "0" * (1 - scaler - len(text)) + text
        text = text[:scaler] + "." + text[scaler:]
    name = _UNITS[unit - _WATT] if 0 <= unit - _WATT < len(_UNITS) else "(unit %d)" % unit
    return "-" * (value < 0) + text + " " + name


def associations(meter: "Subject") -> "Rows":
    from .. import verbs

    text = "sap %(sap)d, %(role)s, %(authentication)s, %(open)d open"
    return [("client %d" % each["client"], text % each) for each in verbs.associations(meter)]
