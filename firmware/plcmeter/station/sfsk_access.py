"""Reading and writing the S-FSK objects. Attributes go by their names in sfsk.py."""

from micropython import const

from ..codec.axdr import decode, encode
from ..cosem.model import READ_WRITE, READ_WRITE_DENIED, AccessError, ensure
from ..link.mac_frame import FIRST_INITIATOR, LAST_INITIATOR, NEW, NO_BODY, MacFrame
from .ciase import STORE_KEY, STORE_VERSION
from .reset import new_state, stop
from .sfsk import MAX_INITIATORS
from .sync import WRITE_REQUEST

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .powerline import PowerLine

_MAX_GROUPS = const(16)
_REPEATER = const(("never", "always", "dynamic"))
_TUNING = const(("frequencies", "transmission_speed"))
# The object stores these, and lays them over a key of the configuration.
_SETTINGS = {
    "search_initiator_threshold": ("ciase", "search_threshold"),
    "repeater": ("mac", "repeater"),
    "search_initiator_timeout": ("ciase", "search_timeout"),
    "synchronization_confirmation_timeout": ("mac", "confirmation_timeout"),
    "time_out_not_addressed": ("mac", "not_addressed_timeout"),
    "time_out_frame_not_ok": ("mac", "frame_not_ok_timeout"),
    "max_frame_length": ("mac", "max_frame_length"),
}
# The CIASE stores these, under a key of its state.
_STATE = {
    "mac_address": "address",
    "mac_group_addresses": "groups",
    "initiator_mac_address": "initiator",
    "synchronization_locked": "locked",
}
# The MAC counts these, and nobody stores them.
_COUNTS = {
    "min_delta_credit": "min_delta_credit",
    "repetitions_counter": "repetitions",
    "transmissions_counter": "frames_sent",
    "crc_ok_frames_counter": "frames_ok",
    "crc_nok_frames_counter": "frames_bad",
}
_RANGES = {
    "initiator_electrical_phase": (0, 3),
    "repeater": (0, 2),
    "min_delta_credit": (0, 7),
    "transmission_speed": (0, 3),
    "max_frame_length": (26, 242),
}


def read(obj: "Any", attribute: int) -> "Any":
    name, shape, _, default = obj.ATTRIBUTES[attribute - 2]
    line = obj.line
    if default:
        return obj.values.get(attribute) or default
    if name in _SETTINGS:
        section, key = _SETTINGS[name]
        value = line.meter.config[section][key]
        if name == "repeater":
            value = _REPEATER.index(value)
    elif name in _COUNTS:
        value = getattr(line.mac, _COUNTS[name]) & 0xFFFFFFFF
    elif name == "desynchronization_listing":
        value = [count & 0xFFFFFFFF for count in line.sync.losses]
    elif obj.class_id == 53:
        value = sorted([(key, n & 0xFFFFFFFF) for key, n in obj.by_initiator[attribute].items()])
    else:
        value = _view(line)[name]
    return encode(shape, value)


def _view(line: "PowerLine") -> "dict[str, Any]":
    mac, ciase, phase, tuning = line.mac, line.ciase, line.delta_phase, _tuning(line)
    title, initiator, lsap = ciase.initiator
    title = title or bytes(len(line.meter.config["system_title"]))
    llc = line.llcs[1]
    offered = llc.replies.offered() if llc and llc.replies else {}
    return {
        "delta_electrical_phase": 0 if phase is None else int((phase + 30) // 60) % 6 + 1,
        "frequencies": (tuning["mark_hz"], tuning["space_hz"]),
        "mac_address": mac.address,
        "mac_group_addresses": mac.groups,
        "repeater_status": mac.repeating,
        "initiator_mac_address": ciase.locked_to,
        "synchronization_locked": ciase.locked,
        "transmission_speed": (1, 2, 4, 8).index(tuning["baud"] // _slowest(tuning)),
        "active_initiator": (title, initiator, lsap),
        "reply_status_list": [
            (sap, MacFrame(0, 0, bytes(3) + offered[sap]).subframes) for sap in sorted(offered)
        ],
        "reporting_system_list": ciase.reporting.titles if ciase.reporting else [],
    }


def check(obj: "Any", attribute: int, value: "Any") -> None:
    name = obj.ATTRIBUTES[attribute - 2][0]
    if name in _RANGES:
        low, high = _RANGES[name]
        ensure(low <= value <= high, "it must be %d to %d" % (low, high))
    if name in _TUNING:
        _check_tuning(_tune(_tuning(obj.line), name, value))
    elif name == "mac_address":
        ensure(value == NEW or 0 < value < FIRST_INITIATOR, "not a server's address, nor NEW")
    elif name == "mac_group_addresses":
        ensure(len(value) <= _MAX_GROUPS, "more than %d groups" % _MAX_GROUPS)
        ensure(all(LAST_INITIATOR < group <= 0xFFB for group in value), "not a group address")
    elif name == "initiator_mac_address":
        _check_initiator(obj.line, value)
    elif obj.class_id == 53 and attribute in obj.by_initiator:
        ensure(len(value) <= MAX_INITIATORS, "more than %d entries" % MAX_INITIATORS)


def _check_initiator(line: "PowerLine", address: int) -> None:
    if address:
        ensure(FIRST_INITIATOR <= address <= LAST_INITIATOR, "not an initiator, nor NO-BODY")
        ensure(line.ciase.locked, "synchronization_locked is false")


def write(obj: "Any", attribute: int, encoded: bytes) -> None:
    name, _, mode, _ = obj.ATTRIBUTES[attribute - 2]
    if mode != READ_WRITE:
        raise AccessError(READ_WRITE_DENIED, "it is computed")
    # The station cannot undo, so it waits for the rest of a script or of attribute 0 to succeed.
    line, value, after = obj.line, decode(encoded), obj.model.after
    if name == "mac_address" and value == NEW:
        _become_new(obj, NO_BODY)
    elif name in _STATE:
        # While unlocked, NO-BODY is the only value, and says nothing of the active initiator.
        if name != "initiator_mac_address" or line.ciase.locked:
            _change_state(obj, {_STATE[name]: value}, line.ciase.apply)
    elif name in _COUNTS or obj.class_id == 53:
        after.append(lambda: _set_count(obj, attribute, value))
    else:
        obj.put(attribute, encoded)
        after.append(lambda: _apply(line, name, value))


def _change_state(obj: "Any", changes: "dict[str, Any]", action: "Any") -> None:
    # It is stored in the same write as the rest of the request, and acts after the reply.
    line, model = obj.line, obj.model
    state = dict(dict(model.records).get(STORE_KEY, line.ciase.state), version=STORE_VERSION)
    state.update(changes)
    model.records.append((STORE_KEY, state))

    def hand_over() -> None:
        line.ciase.state, line.unsaved = state, True
        line.later(action)

    model.after.append(hand_over)


def _become_new(obj: "Any", initiator: int) -> None:
    line = obj.line
    _change_state(obj, new_state(line, initiator), lambda: stop(line, WRITE_REQUEST, initiator))


def reset(obj: "Any", parameter: int) -> None:
    """The one method of class 51, and the one of class 53."""
    if obj.class_id == 51:
        _check_initiator(obj.line, parameter)
        _become_new(obj, parameter)
    else:
        obj.model.after.append(lambda: _clear_counts(obj))


def _clear_counts(obj: "Any") -> None:
    for attribute, zero in enumerate(((), (0, 0, 0, 0, 0), (), 0, 0, 0, 0), 2):
        _set_count(obj, attribute, zero)


def _set_count(obj: "Any", attribute: int, value: "Any") -> None:
    name = obj.ATTRIBUTES[attribute - 2][0]
    if name in _COUNTS:
        setattr(obj.line.mac, _COUNTS[name], value)
    elif name == "desynchronization_listing":
        obj.line.sync.losses = list(value)
    else:
        obj.by_initiator[attribute] = dict(value)


def restore(obj: "Any") -> None:
    """Put the stored values into force, before there is a modem."""
    line = obj.line
    for attribute, encoded in obj.values.items():
        _apply(line, obj.ATTRIBUTES[attribute - 2][0], decode(encoded))
    tuning, line.tuning = line.tuning, None
    if tuning:
        try:
            _check_tuning(tuning)
            line.meter.config["line"].update(tuning)
        except AccessError as error:
            line.env.trace.drop("mac", "the stored tuning is not used: %s", error.reason)


def _apply(line: "PowerLine", name: str, value: "Any") -> None:
    if name in _SETTINGS:
        section, key = _SETTINGS[name]
        line.meter.config[section][key] = _REPEATER[value] if name == "repeater" else value
        line.later(line.ciase.apply)
    elif name in _TUNING:
        line.tuning = _tune(_tuning(line), name, value)
    elif name == "max_transmitting_gain":
        line.attenuation = value


def _tuning(line: "PowerLine") -> "dict[str, int]":
    return dict(line.tuning or line.meter.config["line"])


def _slowest(tuning: "dict[str, int]") -> int:
    """The baud rate of transmission_speed 0, on 50 Hz or on 60 Hz mains."""
    return 300 if tuning["baud"] % 360 else 360


def _tune(tuning: "dict[str, int]", name: str, value: "Any") -> "dict[str, int]":
    if name == "frequencies":
        tuning["mark_hz"], tuning["space_hz"] = value
    else:
        tuning["baud"] = _slowest(tuning) << value
    return tuning


def _check_tuning(tuning: "dict[str, int]") -> None:
    # The rules of config/links.py, which a board has unloaded by now.
    low, high = sorted((tuning["mark_hz"], tuning["space_hz"]))
    ensure(low >= 9000 and high <= 95000, "a tone must be 9000 to 95000 Hz")
    ensure(high - low >= 2 * tuning["baud"], "the tones are too close for the speed")
    least = max(2 * (high + tuning["baud"]), high * 100 // 47)
    ensure(tuning["sample_rate"] >= least, "the sample rate is too low for the tones")
