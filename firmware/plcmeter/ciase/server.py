"""The server's CIASE: Discover, Register and Ping (IEC 62056-8-3 10.2 to 10.4)."""

from micropython import const

from ..link.mac_frame import ALL_PHYSICAL, FIRST_INITIATOR, LAST_INITIATOR, NEW, NO_BODY
from ..trace import Drop
from . import pdu as ci

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..link.mac_frame import MacFrame
    from ..powerline import PowerLine

    # Puts a CI-PDU into the LLC that the request came by. The flag marks a DiscoverReport.
    Wrap = Callable[[bytes, bool], bytes]

_STORE_KEY = "line.registration"


class Ciase:
    def __init__(self, line: "PowerLine") -> None:
        self._config = line.meter.config["ciase"]
        self._title: bytes = line.meter.config["system_title"]
        self._env = line.env
        self._mac = line.mac
        self.alarms: list[int] = list(self._config["alarms"])
        # The active initiator's title, MAC address and L-SAP (10.8).
        self.initiator: tuple[bytes | None, int, int] = None, NO_BODY, 0
        stored = self._env.store.get(_STORE_KEY)
        if stored:
            self._mac.address = stored["address"]
            self.initiator = bytes.fromhex(stored["title"]), stored["initiator"], stored["lsap"]

    def receive(self, frame: "MacFrame", lsap: int, pdu: bytes, wrap: "Wrap") -> None:
        trace = self._env.trace
        trace.log("ciase", "rx", pdu, "CI-PDU")
        try:
            if not FIRST_INITIATOR <= frame.source <= LAST_INITIATOR:
                raise Drop("%03X is not an initiator" % frame.source)
            if pdu[0] == ci.DISCOVER:
                self._discover(frame, pdu, wrap)
            elif pdu[0] == ci.REGISTER:
                self._register(frame, lsap, pdu)
            elif pdu[0] == ci.PING_REQUEST:
                self._ping(frame, pdu, wrap)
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
        wait = config["first_report_slot"] + self._env.below(slots)
        self._env.trace.log("ciase", "tx", report, "DiscoverReport, after %d slots", wait)
        # A report still waiting belongs to a round that the initiator has closed.
        self._mac.discard_queue()
        destination = ALL_PHYSICAL if config["report_to_all"] else frame.source
        self._mac.send(destination, wrap(report, True), credit, min(frame.ic - frame.cc, 3), wait)

    def _register(self, frame: "MacFrame", lsap: int, pdu: bytes) -> None:
        initiator, pairs = ci.parse_register(pdu, len(self._title))
        address = dict(pairs).get(self._title)
        if address is None:
            raise Drop("Register: our title is not listed")
        if self._mac.address != NEW:
            raise Drop("Register: already registered as %03X" % self._mac.address)
        if not NO_BODY < address < FIRST_INITIATOR:
            raise Drop("Register: %03X is not a server's address" % address)
        record = {"address": address, "title": initiator.hex(), "initiator": frame.source}
        record["lsap"] = lsap
        self._env.store.update({_STORE_KEY: record})
        self._mac.address = address
        self._mac.discard_queue()
        self.initiator = initiator, frame.source, lsap
        self._env.trace.info("ciase", "registered as %03X by %03X", address, frame.source)

    def _ping(self, frame: "MacFrame", pdu: bytes, wrap: "Wrap") -> None:
        if self._mac.address == NEW or frame.destination != self._mac.address:
            raise Drop("Ping: not sent to an individual address")
        if pdu[1:] != self._title:
            raise Drop("Ping: not our system title")
        response = bytes((ci.PING_RESPONSE,)) + self._title
        self._env.trace.log("ciase", "tx", response, "PingResponse")
        self._mac.reply(frame, wrap(response, False))
