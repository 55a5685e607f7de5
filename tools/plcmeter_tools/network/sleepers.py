"""The meters that the traffic does not concern, as columns of a table.

Nearly all that a meter hears only moves its counters and timers. While it sleeps those are in the
table, where NumPy moves them for all meters at once. They are put back before the firmware has
anything to decide, and before anybody looks. A meter that a user holds never sleeps.

This restates a little of link/mac.py and station/. test_sleepers.py holds it to them.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from plcmeter.dlms.server import Channel
from plcmeter.link.connectionless import CIASE_LSAP, DL_DATA
from plcmeter.link.mac_frame import (
    ADDRESSES,
    ALL_PHYSICAL,
    CREDITS,
    FCS,
    FIRST_INITIATOR,
    LAST_INITIATOR,
    NEW,
    NO_BODY,
    MacFrame,
    Reassembler,
)
from plcmeter.meter import Meter
from plcmeter.phy import SLOT_BITS
from plcmeter.station import ci_pdu as ci
from plcmeter.station.powerline import PowerLine
from plcmeter.station.sync import CONFIRMED
from plcmeter.trace import Trace

from . import parsing

Places = NDArray[np.intp]
Flags = NDArray[np.bool_]
Levels = NDArray[np.intp]  # dBµV

_NEVER = 1 << 60
_TO_THE_CIASE = bytes((DL_DATA, CIASE_LSAP))
_NOTHING, _GAP = 0, -1  # as the beginning of a frame: none, and one that has missed a subframe


class _Numbers:
    """Stand-ins for strings of bytes, which a table of numbers can compare."""

    def __init__(self) -> None:
        self.values = {_NOTHING: b""}
        self._numbers = {b"": _NOTHING}
        self._last = _NOTHING

    def of(self, value: bytes) -> int:
        if value not in self._numbers:
            self._last = self._numbers[value] = self._last + 1
            self.values[self._last] = value
        return self._numbers[value]

    def keep(self, numbers: set[int]) -> None:
        self.values = {number: self.values[number] for number in numbers | {_NOTHING}}
        self._numbers = {value: number for number, value in self.values.items()}


def _is_idle(meter: Meter, line: PowerLine) -> bool:
    """Whether nothing can happen in it, but by a frame or by one of the timers in the table."""
    mac, ciase, hdlc = line.mac, line.ciase, line.hdlc
    if line.sync.state != CONFIRMED or line.hold_grid != (ciase.locked_to != NO_BODY):
        return False
    if mac.due() is not None or line.call or line.tuning or line.unsaved or ciase.search:
        return False
    if meter.outage or meter.model.pollers:
        return False
    if hdlc and len(hdlc.channels()) > len(hdlc.stations):  # A connection has its own timer.
        return False
    return all(_is_silent(channel) for llc in line.llcs if llc for _, channel in llc.channels())


def _is_silent(channel: object) -> bool:
    """Whether it has no notification waiting. Those of the legacy profiles do not show it."""
    return type(channel) is Channel and not any(
        who.outbox or who.notified < who.account.queued for who in channel.associations
    )


class Sleepers:
    """`meters` are by their places. Those with a dialect or another `indicator` stay awake."""

    def __init__(self, meters: Mapping[int, Meter], indicator: int) -> None:
        self._meters = meters
        self._indicator = indicator
        self._titles = {meter.config["system_title"]: place for place, meter in meters.items()}
        self._numbers = _Numbers()
        self.repeaters: dict[int, tuple[bytes, int]] = {}  # a frame, and the slot to repeat it in
        self.asleep: Flags = np.zeros(max(meters) + 1, np.bool_)
        self._table = np.zeros((22, len(self.asleep)), np.int64)
        # What changes in a meter's sleep: of its line, its MAC and its reassembler.
        self._now, self._since, self._level, self._drops, self._broadcasts = self._table[:5]
        self._ok, self._bad, self._repetitions, self._free, self._last = self._table[5:10]
        self._begun, self._next, self._until = self._table[10:13]
        # What says when it must wake.
        self._alarm, self._timeout, self._baud, self._address, self.locked_to = self._table[13:18]
        self._repeating, self._injects, self._broadcaster, self._reports = self._table[18:]

    def add(self, place: int) -> None:
        """Let a meter sleep, if it has nothing to do."""
        meter = self._meters[place]
        line, config = meter.line, meter.config["mac"]
        if config["dialect"] or config["frame_indicator"] != self._indicator:
            return
        if not line or not _is_idle(meter, line):
            return
        mac, ciase, sync, parts = line.mac, line.ciase, line.sync, line.mac.reassembler
        alarm = meter.model.timetable.due if meter.model.timetable else _NEVER
        if ciase.addressed is not None and config["not_addressed_timeout"]:
            alarm = min(alarm, ciase.addressed + 60 * config["not_addressed_timeout"])
        # The one initiator whose broadcasts it can sleep through.
        heeds_all = mac.injector or ciase.reporting or config["addressed_by_broadcasts"]
        counts = sync.broadcasts
        broadcaster = -1 if heeds_all else max(counts, key=counts.__getitem__, default=-1)
        self._table[:, place] = (
            *(meter.env.now, sync.since, line.level, meter.env.trace.drops, 0),
            *(
                mac.frames_ok,
                mac.frames_bad,
                mac.repetitions,
                mac.free,
                self._numbers.of(mac.last),
            ),
            *(self._numbers.of(parts.frame), parts.next, parts.until),
            *(alarm, config["frame_not_ok_timeout"] or _NEVER, meter.config["line"]["baud"]),
            *(mac.address, ciase.locked_to, mac.repeating, bool(mac.injector), broadcaster),
            mac.address == NEW or bool(ciase.alarms),
        )
        self.asleep[place] = True

    def wake(self, place: int) -> None:
        """Bring a meter up to date, if it sleeps."""
        if not self.asleep[place]:
            return
        self.asleep[place] = False
        meter, column = self._meters[place], self._table[:13, place].tolist()
        env, line = meter.env, meter.line
        assert line
        mac, sync, parts = line.mac, line.sync, line.mac.reassembler
        env.now, sync.since, line.level, env.trace.drops, broadcasts = column[:5]
        mac.frames_ok, mac.frames_bad, mac.repetitions, mac.free, last = column[5:10]
        begun, parts.next, parts.until = column[10:]
        env.trace.time = env.now
        mac.last, parts.frame = self._numbers.values[last], self._numbers.values[begun]
        if broadcasts:
            sync.broadcasts[self._broadcaster.item(place)] += broadcasts
        if place in self.repeaters:
            mac.repeat, mac.repeat_from = self.repeaters.pop(place)
            mac.repeat_end = mac.free

    def tidy(self) -> None:
        """Forget the frames that no sleeper has any more."""
        self._numbers.keep({*self._last[self.asleep].tolist(), *self._begun[self.asleep].tolist()})

    def poll(self, places: Places, now: int) -> Flags:
        """As `Meter.poll`. Returns which of them have slept through it."""
        due = np.minimum(self._alarm, self._since + self._timeout)
        slept: Flags = (self.asleep & (now < due))[places]
        self._now[places[slept]] = now
        return slept

    def receive(
        self, places: Places, slot: int, psdus: tuple[bytes, bytes], which: Flags, levels: Levels
    ) -> Flags:
        """As `PowerLine.receive` and `process`, of the PSDU that `which` picks for each.

        They have slept through `poll`. Returns which still sleep; the others are as they were.
        """
        begun = self._begun[places]
        begun[(begun != _NOTHING) & (self._next[places] != slot)] = _GAP
        cases = 2 * begun + which
        slept = np.empty(len(places), np.bool_)
        for case in set(cases.tolist()):
            alike = cases == case
            slept[alike] = self._take(places[alike], slot, psdus[case & 1])
        self._level[places[slept]] = levels[slept]
        return slept

    def repeat(self, places: Places, slot: int) -> dict[int, bytes]:
        """As `PowerLine.transmit`, for the `repeaters` who slept through `poll`."""
        self._repetitions[places] += 1
        self._keep(places, self._free[places] - slot - 1)
        bursts = {}
        for place in places.tolist():
            data, _ = self.repeaters.pop(place)
            credit = data[CREDITS] >> 2 & 7
            bursts[place] = parsing.burst_of(data, credit - 1, credit, self._indicator)
        return bursts

    def _take(self, places: Places, slot: int, psdu: bytes) -> Flags | bool:
        """Their reassemblers are alike, so one of the firmware's does the work for all."""
        trace, first = Trace(), places[0]
        parts = Reassembler(trace, self._indicator)
        parts.frame = self._numbers.values[self._begun.item(first)]
        parts.next, parts.until = self._next.item(first), self._until.item(first)
        data = parts.add(slot, psdu)
        slept: Flags | bool = True
        if data:
            body = self._numbers.of(data[ADDRESSES:FCS])
            new = (self._last[places] != body) | (self._free[places] <= slot)
            if np.count_nonzero(new):  # The others have heard an earlier copy.
                if frame := parsing.good_frame(data):
                    slept = ~(new & self._concerned(frame)[places])
                    self._count(places[new & slept], slot, data, frame)
                    places = places[slept]
                    self._last[places] = body
                else:
                    self._bad[places] += new
        if data or trace.drops:
            self._drops[places] += trace.drops + bool(data)
        self._begun[places] = self._numbers.of(parts.frame)
        if parts.next > slot:
            self._next[places], self._until[places] = parts.next, parts.until
        return slept

    def _concerned(self, frame: MacFrame) -> Flags:
        """Who might do more with a good frame than to count it, repeat it and drop it."""
        ends = frame.source, frame.destination
        initiator = next((a for a in ends if FIRST_INITIATOR <= a <= LAST_INITIATOR), NO_BODY)
        sdu = frame.sdu
        if frame.destination <= LAST_INITIATOR:
            concerned: Flags = self._address == frame.destination
        elif frame.destination != ALL_PHYSICAL or sdu[:2] != _TO_THE_CIASE or len(sdu) < 4:
            return self.asleep
        elif sdu[3] == ci.DISCOVER:
            concerned = np.logical_or(self._broadcaster != initiator, self._reports)
        elif sdu[3] == ci.REGISTER:
            concerned = self._broadcaster != initiator
            size = len(next(iter(self._titles)))
            named = {sdu[at : at + size] for at in range(len(sdu))} & self._titles.keys()
            concerned[[self._titles[title] for title in named]] = True
        else:
            return self.asleep
        if initiator:
            concerned[(self.locked_to != NO_BODY) & (self.locked_to != initiator)] = True
        if frame.cc:
            concerned[np.logical_and(self._repeating, self._injects)] = True
        return concerned

    def _count(self, places: Places, slot: int, data: bytes, frame: MacFrame) -> None:
        busy = frame.cc * frame.subframes
        self._ok[places] += 1
        self._free[places] = slot + 1 + busy
        self._keep(places, busy)
        if frame.destination == ALL_PHYSICAL:
            self._broadcasts[places] += 1
        if busy:
            repeaters = places[self._repeating[places] != 0].tolist()
            self.repeaters.update(dict.fromkeys(repeaters, (data, slot + 1)))

    def _keep(self, places: Places, busy: NDArray[np.int64] | int) -> None:
        """As `Sync.keep`, when the line stays busy for so many slots."""
        free = self._now[places] + busy * SLOT_BITS // self._baud[places]
        self._since[places] = np.maximum(self._since[places], free)
