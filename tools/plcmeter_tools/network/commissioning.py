"""A concentrator brings its network up by itself: it finds, registers and reads every meter."""

import math
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from plcmeter.link.mac_frame import FIRST_INITIATOR, NEW
from plcmeter.phy import SLOT_BITS
from plcmeter.trace import Drop

from ..concentrator import Client, Concentrator, ConnectionlessLink, ConversationError
from .scenario import Scenario

if TYPE_CHECKING:
    from plcmeter.interfaces import Settings

# Each step yields what it was, so that concentrators can take turns and progress can be shown.
Steps = Iterator[str]

_MAX_WINDOW = 192  # slots
_SPACING = 3  # times the length of a report and its repetitions, for each report expected
FEWEST = 3  # reports expected
_BATCH = 8  # titles in a frame: three subframes


@dataclass
class Record:
    """What the concentrator knows of a meter. It is `registered` once it has answered a Ping."""

    title: bytes
    address: int
    concentrator: Concentrator
    registered: bool = False
    alarms: list[int] = field(default_factory=list)
    reading: Any = None
    problem: str | None = None


@dataclass
class Registry:
    """Shared by the concentrators, so that no address is given twice. It holds `expected`."""

    expected: int
    records: dict[bytes, Record] = field(default_factory=dict)
    reserved: set[int] = field(default_factory=set)
    _next: int = 1

    def add(self, title: bytes, concentrator: Concentrator) -> Record:
        while self._next in self.reserved:
            self._next += 1
        self.reserved.add(self._next)
        record = self.records[title] = Record(title, self._next, concentrator)
        return record

    def adopt(self, title: bytes, address: int, concentrator: Concentrator) -> Record:
        """A meter that has its address already. Its title is empty while it is not known."""
        key = address.to_bytes(2, "big")
        self.records.pop(key, None)
        self.reserved.add(address)
        record = self.records[title or key] = Record(title, address, concentrator, True)
        return record

    def missing(self) -> int:
        return self.expected - sum(record.registered for record in self.records.values())


def search_slots(configs: Iterable["Settings"], slot_seconds: float) -> int:
    """How long these meters search for an initiator before they lock to one."""
    seconds: int = max(config["ciase"]["search_timeout"] for config in configs)
    return math.ceil(seconds / slot_seconds)


def _batches(values: dict[bytes, int]) -> Iterator[dict[bytes, int]]:
    items = list(values.items())
    return (dict(items[i : i + _BATCH]) for i in range(0, len(items), _BATCH))


class Commissioning:
    """`search_slots` is how long the meters search for an initiator before they lock to one."""

    def __init__(
        self, concentrator: Concentrator, registry: Registry, scenario: Scenario, search_slots: int
    ) -> None:
        self._concentrator = concentrator
        self._registry = registry
        self._scenario = scenario
        self._search_slots = search_slots
        # A meter that hears nothing for time_out_frame_not_OK forgets the report that it holds.
        timeout = scenario.common["mac"]["frame_not_ok_timeout"]
        slots: int = timeout * scenario.common["line"]["baud"] // SLOT_BITS * 3 // 4
        concentrator.expect(scenario.common)
        slots = min(slots or _MAX_WINDOW, _MAX_WINDOW) - concentrator.first_report_slot
        self._window = max(slots // concentrator.report_slot_width, 1)  # in a Discover's slots

    def register(self) -> Steps:
        """Each credit reaches one hop further, through the repeaters that the last one found."""
        concentrator, registry = self._concentrator, self._registry
        fruitless = 0
        for credit in range(self._scenario.max_credit + 1):
            if not registry.missing() or fruitless == 2:
                break
            before = len(self._own(registered=True))
            concentrator.credit = credit
            yield from self._announce()
            yield from self._discover(registry.missing(), until_complete=True)
            yield from self._confirm(self._own(registered=False))
            fruitless = 0 if len(self._own(registered=True)) > before else fruitless + 1
            yield from self._call_repeaters()
        concentrator.credit = max(concentrator.credits.values(), default=0)

    def collect_alarms(self) -> Steps:
        yield from self._discover(len(self._own(registered=True)), until_complete=False)

    def read(self) -> Steps:
        what = self._scenario.read
        if not what:
            return
        password = None if what["password"] is None else what["password"].encode()
        for record in self._own(registered=True):
            client = Client(ConnectionlessLink(self._concentrator, record.address, what["client"]))
            record.reading = record.problem = None
            try:
                client.associate(password=password)
                try:
                    record.reading = client.get(what["class_id"], what["obis"])
                finally:
                    client.release()
            except (ConversationError, Drop) as error:
                record.problem = str(error)
            yield "read"

    def _own(self, registered: bool) -> list[Record]:
        return [
            record
            for record in self._registry.records.values()
            if record.concentrator is self._concentrator and record.registered == registered
        ]

    def _call_repeaters(self) -> Steps:
        if own := self._own(registered=True):
            highest = max(record.address for record in own)
            self._concentrator.repeater_call(highest, self._scenario.repeater_threshold)
            yield "RepeaterCall"

    def _announce(self) -> Steps:
        """Be heard until the meters that are searching have locked (IEC 62056-8-3 10.7.2.3)."""
        medium = self._concentrator.medium
        end = medium.slot + self._search_slots * 5 // 4
        while medium.slot < end:
            slots = self._search_slots // 8 // self._concentrator.report_slot_width
            self._concentrator.reports(min(slots, self._window), probability=0)
            yield "initiator search"

    def _discover(self, backlog: int, until_complete: bool) -> Steps:
        """Rounds of Discover until two bring no news. At most `backlog` meters want to report.

        Collisions beyond a repeater cannot be heard, so the estimate only falls by steps.
        """
        concentrator, registry = self._concentrator, self._registry
        spacing = _SPACING * (concentrator.credit + 1)
        quiet = 0
        while quiet < 2 and (registry.missing() or not until_complete):
            backlog = max(backlog, FEWEST)
            invited = min(backlog, max(self._window // spacing, FEWEST))
            probability = math.ceil(100 * invited / backlog)
            reports, news = yield from self._round(invited, probability)
            quiet = quiet + 1 if probability == 100 and not news else 0
            estimate = max(2 * reports * 100 // probability - reports, backlog // 4)
            backlog = min(backlog, estimate) if news else backlog // 4

    def _round(self, invited: int, probability: int) -> Generator[str, None, tuple[int, int]]:
        """One Discover, and what follows from it. Returns the numbers of reports and of news."""
        concentrator, registry = self._concentrator, self._registry
        slots = min(_SPACING * (concentrator.credit + 1) * invited, self._window)
        reports = concentrator.reports(slots, probability)
        new, alarms, news = [], {}, 0
        for report in reports:
            record = registry.records.get(report.title)
            if report.address == NEW:
                if not record and len(registry.records) < registry.expected:
                    record = registry.add(report.title, concentrator)
                    news += 1
                if record:
                    record.concentrator, record.registered = concentrator, False
                    new.append(record)
            elif not record and 0 < report.address < FIRST_INITIATOR:
                # Registered in an earlier run, it speaks up because it has an alarm.
                record = registry.adopt(report.title, report.address, concentrator)
                concentrator.credits[report.address] = concentrator.credit
            if record and record.concentrator is concentrator and report.alarm is not None:
                alarms[report.title] = report.alarm
                if report.alarm not in record.alarms:
                    record.alarms.append(report.alarm)
                    news += 1
        yield f"Discover with credit {concentrator.credit}"
        yield from self._confirm(new)
        for batch in _batches(alarms):
            concentrator.clear_alarms(batch)
        return len(reports), news

    def _confirm(self, records: list[Record]) -> Steps:
        """Register has no reply, so only a Ping shows that it arrived."""
        concentrator = self._concentrator
        for _ in range(2):
            records = [record for record in records if not record.registered]
            for batch in _batches({record.title: record.address for record in records}):
                concentrator.register(batch)
            for record in records:
                concentrator.credits[record.address] = concentrator.credit
                try:
                    concentrator.ping(record.address, record.title)
                    record.registered, record.problem = True, None
                except ConversationError as error:
                    del concentrator.credits[record.address]
                    record.problem = str(error)
                yield "Register and Ping"
