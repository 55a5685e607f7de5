"""The server's CIASE: its states (IEC 62056-8-3 10.8), Discover, Register and Ping."""

from micropython import const

from ..link.mac_frame import ALL_PHYSICAL, FIRST_INITIATOR, LAST_INITIATOR, NEW, NO_BODY
from ..trace import Drop
from . import ci_pdu as ci
from .sync import CONFIRMED, NOT_ADDRESSED, PHYSICAL, WRONG_INITIATOR, Sync

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..interfaces import Json
    from ..link.interfaces import Wrap
    from ..link.mac_frame import MacFrame
    from .interfaces import Line, State
    from .reporting import ReportingList
    from .search import Search

STORE_KEY = const("line.registration")
STORE_VERSION = const(1)


class Ciase:
    """`state` holds what outlasts a power cut. A key that it lacks has its configured value."""

    alarms: "list[int]"
    initiator: int  # the active one's MAC address
    initiator_title: bytes | None
    initiator_lsap: int
    locked: bool  # synchronization_locked
    locked_to: int  # initiator_mac_address
    addressed: int | None = None  # when time_out_not_addressed started, if it runs
    search: "Search | None" = None
    reporting: "ReportingList | None" = None
    # A seam: it is asked whether to serve each CI-PDU.
    screen: "Callable[[MacFrame, bytes], bool] | None" = None

    def __init__(self, line: "Line") -> None:
        self.line = line
        self.sync = Sync(line)
        self._config = line.config["ciase"]
        self._title: bytes = line.config["system_title"]
        self._env = line.env
        self._mac = line.mac
        line.mac.screen = self._screen
        self.state: State = self._env.store.get(STORE_KEY, {})
        if self.state.get("version", STORE_VERSION) != STORE_VERSION:
            raise ValueError("the stored %s needs a newer plcmeter" % STORE_KEY)
        if self._config["report_to_all"]:
            from . import reporting

            self.reporting = reporting.ReportingList(len(self._title))

    def start(self) -> None:
        self.apply()
        running = self._mac.address != NEW or self.locked_to
        self.addressed = self._env.now if running else None

    def change(self, **changes: "Json") -> None:
        """Change `state`, which is stored once nothing waits to be sent."""
        state = dict(self.state, version=STORE_VERSION)
        state.update(changes)
        self.state = state
        self.line.unsaved = True
        self.apply()

    def apply(self) -> None:
        """Bring the MAC and the LLCs into line with `state` and the configuration."""
        line, mac, get = self.line, self._mac, self.state.get
        config = line.config["mac"]
        self.alarms = get("alarms", self._config["alarms"])
        self.initiator = get("initiator", NO_BODY)
        self.initiator_title = bytes.fromhex(get("title", "")) or None
        self.initiator_lsap = get("lsap", 0)
        self.locked = get("locked", config["synchronization_locked"])
        self.locked_to = self.initiator if self.locked else NO_BODY
        line.hold_grid = self.sync.state == CONFIRMED and self.locked_to != NO_BODY
        mac.groups = get("groups", config["groups"])
        mac.repeating = config["repeater"] == "always"
        if config["repeater"] == "dynamic":
            mac.repeating = get("repeating", config["repeater_status"])
        address = get("address", config["address"] or NEW)
        if address != mac.address:
            mac.address = address
            self.addressed = None if address == NEW else self._env.now
            for llc in line.llcs:
                if llc:
                    llc.reset()
        if address != NEW or not self._config["search_timeout"]:
            self.search = None
        elif not self.search:
            from . import search

            self.search = search.Search(self._config, self._env, self)

    def new_state(self, initiator: int) -> "State":
        """What changes to be NEW and UNLOCKED or, given an `initiator`, NEW and LOCKED."""
        changes: State = {"address": NEW, "title": "", "initiator": initiator, "lsap": 0}
        if self._mac.address != NEW:
            changes["groups"] = []
        if self._config["search_timeout"] and not initiator:  # The search had set it.
            changes["locked"] = self.line.config["mac"]["synchronization_locked"]
        return changes

    def stop(self, cause: int, initiator: int) -> None:
        """Stop all timers, and put the new state into force."""
        self.addressed = self.search = None
        self.sync.lose(cause)
        self.apply()
        self._env.trace.info("ciase", "NEW again, with initiator %03X", initiator)

    def become_new(self) -> None:
        """A timer has run out."""
        self.change(**self.new_state(NO_BODY))
        self.stop(NOT_ADDRESSED, NO_BODY)

    def poll(self) -> None:
        self.sync.poll(self.search is not None and not self.locked_to)
        if self.search:
            self.search.poll()
        timeout = 60 * self.line.config["mac"]["not_addressed_timeout"]
        if self.addressed is not None and 0 < timeout <= self._env.now - self.addressed:
            self.become_new()

    def admit(self, frame: "MacFrame") -> None:
        """Raise Drop unless the frame may reach the application layer (12.1, 13.1)."""
        if self._mac.address == NEW:
            raise Drop("not registered: only the CIASE is served")
        if not FIRST_INITIATOR <= frame.source <= LAST_INITIATOR:
            raise Drop("%03X is not an initiator" % frame.source)
        self.line.unsaved = True

    def reachable(self) -> bool:
        """Whether it is registered and synchronised, as an unsolicited frame requires (13.6)."""
        return self._mac.address != NEW and self.sync.state == CONFIRMED

    def _screen(self, slot: int, source: int, destination: int) -> bool:
        initiator = NO_BODY
        if FIRST_INITIATOR <= source <= LAST_INITIATOR:
            initiator = source
        elif FIRST_INITIATOR <= destination <= LAST_INITIATOR:
            initiator = destination
        if self.search and not self.search.admits(initiator, self.line.level):
            self.sync.lose(PHYSICAL)
            return False
        if initiator and self.locked_to and initiator != self.locked_to:
            self._env.trace.drop("mac", "locked to %03X, not to %03X", self.locked_to, initiator)
            self.sync.lose(WRONG_INITIATOR)
            return False
        self.sync.confirm(slot, initiator, destination)
        self.line.hold_grid = self.locked_to != NO_BODY
        mac = self._mac
        if mac.address != NEW and (
            destination == mac.address
            or (self.line.config["mac"]["addressed_by_broadcasts"] and mac.accepts(destination))
        ):
            self.addressed = self._env.now
        return True

    def receive(self, frame: "MacFrame", lsap: int, pdu: bytes, wrap: "Wrap") -> None:
        if self.screen and not self.screen(frame, pdu):
            return
        trace = self._env.trace
        trace.log("ciase", "rx", pdu, "CI-PDU")
        try:
            if pdu[0] == ci.DISCOVER_REPORT and self.reporting:
                self.reporting.note(frame.source, pdu)
            elif not FIRST_INITIATOR <= frame.source <= LAST_INITIATOR:
                raise Drop("%03X is not an initiator" % frame.source)
            elif pdu[0] == ci.DISCOVER:
                self._discover(frame, pdu, wrap)
            elif pdu[0] == ci.REGISTER:
                self._register(frame, lsap, pdu)
            elif pdu[0] == ci.PING_REQUEST:
                self._ping(frame, pdu, wrap)
            elif pdu[0] == ci.REPEATER_CALL:
                from . import repeater_call

                repeater_call.begin(self.line, self.sync, self, frame.end, pdu)
            elif pdu[0] == ci.CLEAR_ALARM:
                from . import alarms

                self.change(alarms=alarms.clear(self.alarms, self._title, pdu))
            else:
                raise Drop("CI-PDU %d is not served" % pdu[0])
        except Drop as reason:
            trace.drop("ciase", "%s", reason)

    def _discover(self, frame: "MacFrame", pdu: bytes, wrap: "Wrap") -> None:
        config = self._config
        probability, slots, credit, equal_credit = ci.parse_discover(pdu)
        new = self._mac.address == NEW
        if not new and not self.alarms:
            raise Drop("Discover: registered, and no alarm to report")
        if not slots:
            raise Drop("Discover: no time slot is allowed")
        if self._env.below(100) >= probability:
            raise Drop("Discover: silent by chance, at a probability of %d %%" % probability)
        alarm = config["new_alarm"] if new else None
        if alarm is None and self.alarms:
            alarm = self.alarms[0]
        if equal_credit:
            credit = frame.ic - (frame.cc if config["equal_credit"] == "used" else 0)
        report = ci.emit_discover_report([self._title], alarm)
        if self.reporting:
            # The LLC wraps a report in as many bytes as it did the Discover.
            size = len(frame.sdu) - len(pdu) + len(report)
            others = self.reporting.fitting(size, config["report_subframes"])
            report = ci.emit_discover_report([self._title] + others, alarm)
        wait = config["first_report_slot"] + self._env.below(slots) * config["report_slot_width"]
        self._env.trace.log("ciase", "tx", report, "DiscoverReport, after %d slots", wait)
        # A report still waiting belongs to a round that the initiator has closed.
        self._mac.queue.clear()
        destination = ALL_PHYSICAL if config["report_to_all"] else frame.source
        self._mac.send(destination, wrap(report, True), credit, min(frame.ic - frame.cc, 3), wait)

    def _register(self, frame: "MacFrame", lsap: int, pdu: bytes) -> None:
        initiator, pairs = ci.parse_register(pdu, len(self._title))
        if self.reporting:
            self.reporting.remove(pairs)
        address = dict(pairs).get(self._title)
        if address is None:
            raise Drop("Register: our title is not listed")
        if self._mac.address != NEW:
            raise Drop("Register: already registered as %03X" % self._mac.address)
        if not NO_BODY < address < FIRST_INITIATOR:
            raise Drop("Register: %03X is not a server's address" % address)
        self.change(address=address, title=initiator.hex(), initiator=frame.source, lsap=lsap)
        self._mac.queue.clear()
        self._env.trace.info("ciase", "registered as %03X by %03X", address, frame.source)

    def _ping(self, frame: "MacFrame", pdu: bytes, wrap: "Wrap") -> None:
        if self._mac.address == NEW or frame.destination != self._mac.address:
            raise Drop("Ping: not sent to an individual address")
        if pdu[1:] != self._title:
            raise Drop("Ping: not our system title")
        response = bytes((ci.PING_RESPONSE,)) + self._title
        self._env.trace.log("ciase", "tx", response, "PingResponse")
        self._mac.reply(frame, wrap(response, False))
