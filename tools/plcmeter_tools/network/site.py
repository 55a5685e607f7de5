"""A concentrator on a real line, where nobody says how many meters there are."""

import contextlib
import re
import time
from collections.abc import Callable

from plcmeter.link.connectionless import DL_DATA
from plcmeter.trace import Drop

from ..concentrator import Client, Concentrator, ConnectionlessLink, ConversationError
from ..concentrator.modem import ModemPort
from .commissioning import FEWEST, Commissioning, Record, Registry, Steps, search_slots
from .scenario import MAX_METERS, Scenario

NOBODY = (
    "No meter answered. Check the wires, and that the meters have the modem's tones and speed. "
    "One that is registered already at a higher address needs --registered."
)

# Response probabilities in a short window. However many meters there are, up to about a thousand,
# one of these leaves few enough reports that some get through.
_PROBABILITIES = 100, 20, 3, 100
_PUBLIC = 16
_RELEASE = bytes((DL_DATA, 1, _PUBLIC)) + bytes.fromhex("6203800100")
_SILENT_ADDRESSES = 2  # in a row, after which no more are tried
_KEEP_ALIVE = 600  # seconds


class Survey(Commissioning):
    """Meters keep their addresses from an earlier run, and then they do not answer Discover."""

    def recall(self, highest: int | None) -> Steps:
        """Try the addresses up to `highest`, or else until they stay silent."""
        address = silent = 0
        while address < MAX_METERS and (
            silent < _SILENT_ADDRESSES if highest is None else address < highest
        ):
            address += 1
            silent = 0 if self._recall(address) else silent + 1
            yield f"asking address {address:03X}"

    def register(self) -> Steps:
        """Each credit reaches one hop further, until one beyond the farthest meter finds none."""
        concentrator = self._concentrator
        for credit in range(self._scenario.max_credit + 1):
            if credit > max(concentrator.credits.values(), default=0) + 1:
                break
            concentrator.credit = credit
            yield from self._announce()
            yield from self._search()
            yield from self._confirm(self._own(registered=False))
            yield from self._call_repeaters()
        concentrator.credit = max(concentrator.credits.values(), default=0)

    def _search(self) -> Steps:
        while True:
            backlog, before = 0, len(self._registry.records)
            for probability in _PROBABILITIES:
                reports, news = yield from self._round(FEWEST, probability)
                if news:
                    backlog = max(backlog, 2 * reports * 100 // probability)
            if backlog > FEWEST:
                yield from self._discover(backlog, until_complete=False)
            elif not news:
                return
            if len(self._registry.records) == before:
                return

    def _recall(self, address: int) -> bool:
        """A Ping needs the meter's title, but a release is answered to anyone."""
        concentrator = self._concentrator
        for concentrator.credit in 0, self._scenario.max_credit:
            concentrator.send(address, _RELEASE)
            if concentrator.listen(address, subframes=1) is not None:
                break
        else:
            return False
        concentrator.credits[address] = concentrator.hops[address] - 1
        self._registry.adopt(self._title(address), address, concentrator)
        return True

    def _title(self, address: int) -> bytes:
        """Its logical device name suggests it, and a Ping proves it. Empty if it is not known."""
        concentrator = self._concentrator
        client = Client(ConnectionlessLink(concentrator, address, _PUBLIC))
        with contextlib.suppress(ConversationError, Drop, OverflowError):
            client.associate()
            try:
                name = client.get(1, "0-0:42.0.0.255")
            finally:
                client.release()
            if isinstance(name, bytes) and re.fullmatch(rb"...[0-9]{13}", name):
                title = name[:3] + int(name[3:]).to_bytes(len(concentrator.title) - 3, "big")
                concentrator.ping(address, title)
                return title
        return b""


class Site:
    """The first concentrator of `scenario`, behind `modem`. A meter's name is its MAC address."""

    def __init__(self, modem: ModemPort, scenario: Scenario) -> None:
        self.modem = modem
        self.scenario = scenario
        self.concentrator = Concentrator(modem, *scenario.concentrators[0])
        self.concentrator.max_credit = scenario.max_credit
        self.concentrators = {scenario.wiring.places[0].name: self.concentrator}
        self._first_slot = modem.slot
        self._registry = Registry(MAX_METERS)
        scenario.common["line"].update(modem.tuning)
        search = search_slots([scenario.common], modem.slot_seconds)
        self._survey = Survey(self.concentrator, self._registry, scenario, search)
        self._greeted: dict[int, float] = {}

    @property
    def meters(self) -> dict[str, Record]:
        """All that were heard of, in the order of their addresses."""
        records = sorted(self._registry.records.values(), key=lambda record: record.address)
        return {f"{record.address:03X}": record for record in records}

    @property
    def records(self) -> dict[str, Record]:
        return {name: record for name, record in self.meters.items() if record.registered}

    @property
    def slots(self) -> int:
        return self.modem.slot - self._first_slot

    def commission(
        self, registered: int | None = None, progress: Callable[[str], object] = lambda step: None
    ) -> dict[str, Record]:
        """Find and register all that can be reached, and read what the scenario says.

        `registered` is the highest address that a meter may have from an earlier time.
        """
        survey = self._survey
        for job in survey.recall(registered), survey.register(), survey.read():
            for step in job:
                progress(step)
        return self.records

    def keep_alive(self) -> None:
        """Notice a modem that has gone, and keep idle meters from becoming NEW again."""
        self.modem.hear(0)
        self.concentrator.exchanges.clear()
        now = time.monotonic()
        for record in self.records.values():
            if now - self._greeted.setdefault(record.address, now) > _KEEP_ALIVE:
                self._greeted[record.address] = now
                # Any frame to its address restarts the meter's timer, and this one needs no title.
                with contextlib.suppress(ConversationError):
                    self.concentrator.send(record.address, b"")
                return
