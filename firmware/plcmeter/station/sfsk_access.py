"""Reading and writing the S-FSK objects. Attributes go by their names in sfsk.py."""

from micropython import const

from ..codec.axdr import decode, encode
from ..cosem.model import READ_WRITE, READ_WRITE_DENIED, AccessError, ensure
from ..link.mac_frame import FIRST_INITIATOR, LAST_INITIATOR, NEW, NO_BODY, MacFrame
from ..phy import HIGHEST_HZ, LOWEST_HZ, least_sample_rate
from .ciase import STORE_KEY, STORE_VERSION
from .sync import MAX_INITIATORS, WRITE_REQUEST

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..cosem.interfaces import Data
    from ..cosem.model import CosemObject, Model
    from ..phy.interfaces import Tuning
    from .ciase import Ciase
    from .interfaces import Line, State

_ACTIVE_INITIATOR = const(51)
_MAC_COUNTERS = const(53)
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
# The MAC and the synchronisation count these, and nobody stores them.
_COUNTS = {
    "min_delta_credit": "min_delta_credit",
    "repetitions_counter": "repetitions",
    "transmissions_counter": "frames_sent",
    "crc_ok_frames_counter": "frames_ok",
    "crc_nok_frames_counter": "frames_bad",
}
_BY_INITIATOR = {
    "synchronization_register": "confirmations",
    "broadcast_frames_counter": "broadcasts",
}
_RANGES = {
    "initiator_electrical_phase": (0, 3),
    "repeater": (0, 2),
    "min_delta_credit": (0, 7),
    "transmission_speed": (0, 3),
    "max_frame_length": (26, 242),
}


def read(ciase: "Ciase", obj: "CosemObject", attribute: int) -> bytes:
    name, shape, _, default = obj.ATTRIBUTES[attribute - 2]
    line, sync = ciase.line, ciase.sync
    if default is not None:
        stored: bytes = obj.values.get(attribute) or encode(shape, default)
        return stored
    if name in _SETTINGS:
        section, key = _SETTINGS[name]
        value = line.config[section][key]
        if name == "repeater":
            value = _REPEATER.index(value)
    elif name in _COUNTS:
        value = getattr(line.mac, _COUNTS[name]) & 0xFFFFFFFF
    elif name == "desynchronization_listing":
        value = [count & 0xFFFFFFFF for count in sync.losses]
    elif name in _BY_INITIATOR:
        counts = getattr(sync, _BY_INITIATOR[name])
        value = sorted([(key, count & 0xFFFFFFFF) for key, count in counts.items()])
    else:
        value = _view(ciase)[name]
    return encode(shape, value)


def _view(ciase: "Ciase") -> "dict[str, Data]":
    line = ciase.line
    mac, llc, phase, tuning = line.mac, line.connectionless, line.delta_phase, _tuning(line)
    title = ciase.initiator_title or bytes(len(line.config["system_title"]))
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
        "active_initiator": (title, ciase.initiator, ciase.initiator_lsap),
        "reply_status_list": [
            (sap, MacFrame(0, 0, bytes(3) + offered[sap]).subframes) for sap in sorted(offered)
        ],
        "reporting_system_list": ciase.reporting.titles if ciase.reporting else [],
    }


def check(ciase: "Ciase", obj: "CosemObject", attribute: int, value: "Data") -> None:
    name, _, _, _ = obj.ATTRIBUTES[attribute - 2]
    if name in _RANGES:
        low, high = _RANGES[name]
        ensure(low <= value <= high, "it must be %d to %d" % (low, high))
    if name in _TUNING:
        _check_tuning(_tune(_tuning(ciase.line), name, value))
    elif name == "mac_address":
        ensure(value == NEW or 0 < value < FIRST_INITIATOR, "not a server's address, nor NEW")
    elif name == "mac_group_addresses":
        ensure(len(value) <= _MAX_GROUPS, "more than %d groups" % _MAX_GROUPS)
        ensure(all(LAST_INITIATOR < group <= 0xFFB for group in value), "not a group address")
    elif name == "initiator_mac_address":
        _check_initiator(ciase, value)
    elif name in _BY_INITIATOR:
        ensure(len(value) <= MAX_INITIATORS, "more than %d entries" % MAX_INITIATORS)


def _check_initiator(ciase: "Ciase", address: int) -> None:
    if address:
        ensure(FIRST_INITIATOR <= address <= LAST_INITIATOR, "not an initiator, nor NO-BODY")
        ensure(ciase.locked, "synchronization_locked is false")


def write(ciase: "Ciase", obj: "CosemObject", attribute: int, encoded: bytes) -> None:
    name, _, mode, _ = obj.ATTRIBUTES[attribute - 2]
    if mode != READ_WRITE:
        raise AccessError(READ_WRITE_DENIED, "it is computed")
    # The station cannot undo, so it waits for the rest of a script or of attribute 0 to succeed.
    model, value = obj.model, decode(encoded)
    if name == "mac_address" and value == NEW:
        _become_new(ciase, model, NO_BODY)
    elif name in _STATE:
        # While unlocked, NO-BODY is the only value, and says nothing of the active initiator.
        if name != "initiator_mac_address" or ciase.locked:
            _change_state(ciase, model, {_STATE[name]: value}, ciase.apply)
    elif name in _COUNTS or obj.class_id == _MAC_COUNTERS:
        model.after.append(lambda: _set_count(ciase, name, value))
    else:
        obj.put(attribute, encoded)
        model.after.append(lambda: _apply(ciase, name, value))


def _change_state(
    ciase: "Ciase", model: "Model", changes: "State", action: "Callable[[], None]"
) -> None:
    # It is stored in the same write as the rest of the request, and acts after the reply.
    state = dict(dict(model.records).get(STORE_KEY, ciase.state), version=STORE_VERSION)
    state.update(changes)
    model.records.append((STORE_KEY, state))

    def hand_over() -> None:
        ciase.state, ciase.line.unsaved = state, True
        ciase.line.later(action)

    model.after.append(hand_over)


def _become_new(ciase: "Ciase", model: "Model", initiator: int) -> None:
    changes = ciase.new_state(initiator)
    _change_state(ciase, model, changes, lambda: ciase.stop(WRITE_REQUEST, initiator))


def reset(ciase: "Ciase", obj: "CosemObject", parameter: int) -> None:
    """The one method of class 51, and the one of class 53."""
    if obj.class_id == _ACTIVE_INITIATOR:
        _check_initiator(ciase, parameter)
        _become_new(ciase, obj.model, parameter)
    else:
        obj.model.after.append(lambda: _clear_counts(ciase))


def _clear_counts(ciase: "Ciase") -> None:
    mac, sync = ciase.line.mac, ciase.sync
    mac.repetitions = mac.frames_sent = mac.frames_ok = mac.frames_bad = 0
    sync.confirmations, sync.broadcasts, sync.losses = {}, {}, [0] * len(sync.losses)


def _set_count(ciase: "Ciase", name: str, value: "Data") -> None:
    if name in _COUNTS:
        setattr(ciase.line.mac, _COUNTS[name], value)
    elif name in _BY_INITIATOR:
        setattr(ciase.sync, _BY_INITIATOR[name], dict(value))
    else:
        ciase.sync.losses = list(value)


def restore(ciase: "Ciase", obj: "CosemObject") -> None:
    """Put the stored values into force, before there is a modem."""
    line = ciase.line
    for attribute, encoded in obj.values.items():
        name, _, _, _ = obj.ATTRIBUTES[attribute - 2]
        _apply(ciase, name, decode(encoded))
    tuning, line.tuning = line.tuning, None
    if tuning:
        try:
            _check_tuning(tuning)
            line.config["line"].update(tuning)
        except AccessError as error:
            line.env.trace.drop("mac", "the stored tuning is not used: %s", error.reason)


def _apply(ciase: "Ciase", name: str, value: "Data") -> None:
    line = ciase.line
    if name in _SETTINGS:
        section, key = _SETTINGS[name]
        line.config[section][key] = _REPEATER[value] if name == "repeater" else value
        line.later(ciase.apply)
    elif name in _TUNING:
        line.tuning = _tune(_tuning(line), name, value)
    elif name == "max_transmitting_gain":
        line.attenuation = value


def _tuning(line: "Line") -> "Tuning":
    return dict(line.tuning or line.config["line"])


def _slowest(tuning: "Tuning") -> int:
    """The baud rate of transmission_speed 0, on 50 Hz or on 60 Hz mains."""
    return 300 if tuning["baud"] % 360 else 360


def _tune(tuning: "Tuning", name: str, value: "Data") -> "Tuning":
    if name == "frequencies":
        tuning["mark_hz"], tuning["space_hz"] = value
    else:
        tuning["baud"] = _slowest(tuning) << value
    return tuning


def _check_tuning(tuning: "Tuning") -> None:
    # The rules of config/links.py, which a board has unloaded by now.
    low, high = sorted((tuning["mark_hz"], tuning["space_hz"]))
    ensure(low >= LOWEST_HZ and high <= HIGHEST_HZ, "a tone must be 9000 to 95000 Hz")
    ensure(high - low >= 2 * tuning["baud"], "the tones are too close for the speed")
    ensure(
        tuning["sample_rate"] >= least_sample_rate(tuning),
        "the sample rate is too low for the tones",
    )
