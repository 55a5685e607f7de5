"""The S-FSK interface classes 50, 51, 52, 53, 55 and 56, as live views of the station."""

from micropython import const

from ..dlms.axdr import BOOLEAN, ENUM, I8, OCTETS, U8, U16, U32, decode, encode
from ..link.mac_frame import ALL_PHYSICAL, FIRST_INITIATOR, LAST_INITIATOR, NEW, MacFrame
from ..link.mac_sync import CONFIRMED, WRITE_REQUEST
from .model import READ, READ_WRITE, READ_WRITE_DENIED, AccessError, CosemObject, ensure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..powerline import PowerLine

_REPEATER = const(("never", "always", "dynamic"))
_MAX_GROUPS = const(16)
_MAX_INITIATORS = const(8)  # in each list of counters
_BY_INITIATOR = [(U16, U32)]


def add_objects(line: "PowerLine") -> None:
    """They join the management logical device, or else the first."""
    device = line.saps[1 if 1 in line.saps else min(line.saps)]
    for cls in PhyMacSetup, ActiveInitiator, Timeouts, MacCounters, LlcSetup, ReportingSystemList:
        number = cls.class_id - 50
        obj = cls(bytes((0, 0, 26, number, 0, 255)), 0xE000 + 0x100 * number)
        if not device.find(obj.logical_name):
            obj.line = line
            device.add(obj)
            obj.start()


def _is_initiator(address: int) -> bool:
    return FIRST_INITIATOR <= address <= LAST_INITIATOR


def _reset(line: "PowerLine", initiator: int) -> None:
    from ..ciase.reset import become_new

    become_new(line, WRITE_REQUEST, initiator)


class _Live(CosemObject):
    # The attributes that are settings: (attribute, section, key) in the configuration.
    SETTINGS: "tuple[tuple[int, str, str], ...]" = ()
    line: "PowerLine"

    def value(self, attribute: int) -> "Any":
        """The decoded value of an attribute that is no setting."""
        raise NotImplementedError

    def start(self) -> None:
        self._apply()

    def read(self, who: "Any", attribute: int) -> "Any":
        _, shape, _, default = self.ATTRIBUTES[attribute - 2]
        if default:
            return self.values.get(attribute) or default
        for number, section, key in self.SETTINGS:
            if number == attribute:
                value = self.line.meter.config[section][key]
                return encode(shape, _REPEATER.index(value) if shape == ENUM else value)
        return encode(shape, self.value(attribute))

    def write(self, who: "Any", attribute: int, encoded: bytes) -> None:
        if self.ATTRIBUTES[attribute - 2][2] != READ_WRITE:
            raise AccessError(READ_WRITE_DENIED, "it is computed")
        self.put(attribute, encoded)
        self.model.after.append(self._apply)

    def _apply(self) -> None:
        line = self.line
        for attribute, section, key in self.SETTINGS:
            encoded = self.values.get(attribute)
            if encoded:
                value = decode(encoded)
                line.meter.config[section][key] = _REPEATER[value] if encoded[0] == ENUM else value
        line.later(line.ciase.apply)


class PhyMacSetup(_Live):
    class_id = 50
    version = 1
    ATTRIBUTES = (
        ("initiator_electrical_phase", ENUM, READ_WRITE, b"\x16\0"),
        ("delta_electrical_phase", ENUM, READ, None),
        ("max_receiving_gain", U8, READ_WRITE, b"\x11\0"),
        ("max_transmitting_gain", U8, READ_WRITE, b"\x11\0"),
        ("search_initiator_threshold", U8, READ_WRITE, None),
        ("frequencies", (U32, U32), READ_WRITE, None),
        ("mac_address", U16, READ_WRITE, None),
        ("mac_group_addresses", [U16], READ_WRITE, None),
        ("repeater", ENUM, READ_WRITE, None),
        ("repeater_status", BOOLEAN, READ, None),
        ("min_delta_credit", U8, READ_WRITE, None),
        ("initiator_mac_address", U16, READ_WRITE, None),
        ("synchronization_locked", BOOLEAN, READ_WRITE, None),
        ("transmission_speed", ENUM, READ_WRITE, None),
    )
    SETTINGS = ((6, "ciase", "search_threshold"), (10, "mac", "repeater"))

    def start(self) -> None:
        self._apply()
        tuning = self._tuning()
        for attribute in 7, 15:
            if self.values.get(attribute):
                _tune(tuning, attribute, decode(self.values[attribute]))
        try:
            _check_tuning(tuning)
            self.line.meter.config["line"].update(tuning)
        except AccessError as error:
            self.line.env.trace.drop("mac", "the stored tuning is not used: %s", error.reason)

    def value(self, attribute: int) -> "Any":
        line, mac, tuning = self.line, self.line.mac, self._tuning()
        phase = line.delta_phase
        return {
            3: 0 if phase is None else int((phase + 30) // 60) % 6 + 1,
            7: (tuning["mark_hz"], tuning["space_hz"]),
            8: mac.address,
            9: mac.groups,
            11: mac.repeating,
            12: mac.min_delta_credit,
            13: line.ciase.locked_to,
            14: line.ciase.locked,
            15: (1, 2, 4, 8).index(tuning["baud"] // _slowest(tuning)),
        }[attribute]

    def check(self, who: "Any", attribute: int, value: "Any") -> None:
        most = {2: 3, 10: 2, 12: 7, 15: 3}.get(attribute)
        ensure(not most or value <= most, "it must be 0 to %s" % most)
        if attribute in (7, 15):
            _check_tuning(_tune(self._tuning(), attribute, value))
        elif attribute == 8:
            ensure(value == NEW or 0 < value < FIRST_INITIATOR, "not a server's address, nor NEW")
        elif attribute == 9:
            ensure(len(value) <= _MAX_GROUPS, "more than %d groups" % _MAX_GROUPS)
            ensure(all(LAST_INITIATOR < group <= 0xFFB for group in value), "not a group address")
        elif attribute == 13:
            ensure(not value or _is_initiator(value), "not an initiator's address, nor NO-BODY")
            ensure(not value or self.line.ciase.locked, "synchronization_locked is false")

    def write(self, who: "Any", attribute: int, encoded: bytes) -> None:
        line, value = self.line, decode(encoded)
        name = {8: "address", 9: "groups", 13: "initiator", 14: "locked"}.get(attribute)
        if attribute == 8 and value == NEW:
            _reset(line, 0)
        elif name:
            if attribute != 13 or line.ciase.locked:
                line.ciase.change(True, **{name: value})
        elif attribute == 12:
            line.mac.min_delta_credit = value
        else:
            super().write(who, attribute, encoded)
            if attribute in (7, 15):
                tuning = _tune(self._tuning(), attribute, value)
                self.model.after.append(lambda: setattr(line, "tuning", tuning))

    def _apply(self) -> None:
        super()._apply()
        self.line.attenuation = self.get(5)

    def _tuning(self) -> "dict[str, int]":
        return dict(self.line.tuning or self.line.meter.config["line"])


def _slowest(tuning: "dict[str, int]") -> int:
    """The baud rate of transmission_speed 0, on 50 Hz or on 60 Hz mains."""
    return 300 if tuning["baud"] % 360 else 360


def _tune(tuning: "dict[str, int]", attribute: int, value: "Any") -> "dict[str, int]":
    if attribute == 7:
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


class ActiveInitiator(_Live):
    class_id = 51
    ATTRIBUTES = (("active_initiator", (OCTETS, U16, U8), READ, None),)
    METHODS = (("reset_new_not_synchronized", U16),)
    METHOD_OFFSET = 0x10

    def value(self, attribute: int) -> "Any":
        title, address, lsap = self.line.ciase.initiator
        return title or bytes(len(self.line.meter.config["system_title"])), address, lsap

    def reset_new_not_synchronized(self, who: "Any", initiator: int) -> None:
        if initiator:
            ensure(_is_initiator(initiator), "not an initiator's address, nor NO-BODY")
            ensure(self.line.ciase.locked, "synchronization_locked is false")
        _reset(self.line, initiator)


class Timeouts(_Live):
    class_id = 52
    ATTRIBUTES = (
        ("search_initiator_timeout", U16, READ_WRITE, None),
        ("synchronization_confirmation_timeout", U16, READ_WRITE, None),
        ("time_out_not_addressed", U16, READ_WRITE, None),
        ("time_out_frame_not_ok", U16, READ_WRITE, None),
    )
    SETTINGS = (
        (2, "ciase", "search_timeout"),
        (3, "mac", "confirmation_timeout"),
        (4, "mac", "not_addressed_timeout"),
        (5, "mac", "frame_not_ok_timeout"),
    )


class MacCounters(_Live):
    """The counts are in RAM, and start again at each power-up."""

    class_id = 53
    ATTRIBUTES = (
        ("synchronization_register", _BY_INITIATOR, READ_WRITE, None),
        ("desynchronization_listing", (U32, U32, U32, U32, U32), READ_WRITE, None),
        ("broadcast_frames_counter", _BY_INITIATOR, READ_WRITE, None),
        ("repetitions_counter", U32, READ_WRITE, None),
        ("transmissions_counter", U32, READ_WRITE, None),
        ("crc_ok_frames_counter", U32, READ_WRITE, None),
        ("crc_nok_frames_counter", U32, READ_WRITE, None),
    )
    METHODS = (("reset", I8),)
    METHOD_OFFSET = 0x50
    _IN_MAC = "repetitions", "frames_sent", "frames_ok", "frames_bad"  # from attribute 5 on

    def start(self) -> None:
        self._lists: dict[int, dict[int, int]] = {2: {}, 4: {}}
        self.line.sync.observer = self._observe

    def value(self, attribute: int) -> "Any":
        if attribute == 3:
            return [count & 0xFFFFFFFF for count in self.line.sync.losses]
        if attribute > 4:
            return getattr(self.line.mac, self._IN_MAC[attribute - 5]) & 0xFFFFFFFF
        return sorted([(key, n & 0xFFFFFFFF) for key, n in self._lists[attribute].items()])

    def write(self, who: "Any", attribute: int, encoded: bytes) -> None:
        self._set(attribute, decode(encoded))

    def reset(self, who: "Any", _: int) -> None:
        for attribute, zero in enumerate(((), (0,) * 5, (), 0, 0, 0, 0), 2):
            self._set(attribute, zero)

    def _set(self, attribute: int, value: "Any") -> None:
        if attribute == 3:
            self.line.sync.losses = list(value)
        elif attribute > 4:
            setattr(self.line.mac, self._IN_MAC[attribute - 5], value)
        else:
            ensure(len(value) <= _MAX_INITIATORS, "more than %d entries" % _MAX_INITIATORS)
            self._lists[attribute] = dict(value)

    def _observe(self, initiator: int, destination: int) -> None:
        if self.line.sync.state != CONFIRMED:
            _count(self._lists[2], initiator)
        if destination == ALL_PHYSICAL and initiator:
            _count(self._lists[4], initiator)


def _count(counts: "dict[int, int]", initiator: int) -> None:
    if initiator not in counts and len(counts) >= _MAX_INITIATORS:
        del counts[min(counts, key=lambda key: counts[key])]
    counts[initiator] = counts.get(initiator, 0) + 1


class LlcSetup(_Live):
    class_id = 55
    version = 1
    ATTRIBUTES = (
        ("max_frame_length", U16, READ_WRITE, None),
        ("reply_status_list", [(U8, U8)], READ, None),
    )
    SETTINGS = ((2, "mac", "max_frame_length"),)

    def value(self, attribute: int) -> "Any":
        llc = self.line.llcs[1]
        offered = llc.replies.offered() if llc and llc.replies else {}
        return [
            (sap, MacFrame(0, 0, bytes(3) + offered[sap]).subframes) for sap in sorted(offered)
        ]

    def check(self, who: "Any", attribute: int, value: "Any") -> None:
        ensure(attribute != 2 or 26 <= value <= 242, "it must be 26 to 242")


class ReportingSystemList(_Live):
    class_id = 56
    ATTRIBUTES = (("reporting_system_list", [OCTETS], READ, None),)

    def value(self, attribute: int) -> "Any":
        reporting = self.line.ciase.reporting
        return reporting.titles if reporting else []
