"""Reading all that a live meter shows."""

import contextlib
import datetime
import struct
import sys
from dataclasses import dataclass

from tqdm import tqdm

from plcmeter.codec import axdr
from plcmeter.cosem.class_ids import ASSOCIATION_LN, ASSOCIATION_SN, CLOCK, DATA, PROFILE_GENERIC
from plcmeter.cosem.model import VALUE
from plcmeter.cosem.notation import obis_text
from plcmeter.cosem.references import REFERENCE
from plcmeter.dlms.conformance import PARAMETERIZED, SELECTIVE
from plcmeter.trace import Drop

from ..concentrator import ConversationError
from ..concentrator.reading import MECHANISMS
from . import forms, lists, quirks, values
from .journal import Journal
from .observed import Client, Object, Observed
from .quirks import NO_DEVIATION
from .rights import READABLE
from .sections import CURRENT
from .session import Lost, Session

_DEVICE_NAME = bytes((0, 0, 42, 0, 0, 255))
_SAP_ASSIGNMENT = 17
_MAX_FAILURES = 3  # attributes in a row
# Attributes of the Association objects
_ACCESS_RIGHTS = _PARTNERS = 3
_CONTEXT_NAME, _MECHANISM_NAME, _SECRET = 4, 6, 7
_EARLIEST, _LATEST = datetime.datetime(2000, 1, 1), datetime.datetime(2099, 12, 31)


@dataclass
class Span:
    """Of each profile. Times are the meter's local ones."""

    start: datetime.datetime | None = None
    end: datetime.datetime | None = None
    rows: int | None = None  # the newest


def _date_time(time: datetime.datetime, deviation: bytes) -> bytes:
    fields = time.year, time.month, time.day, 0xFF, time.hour, time.minute, time.second
    return struct.pack(">BBH6BB2sB", axdr.OCTETS, 12, *fields, 0, deviation, 0xFF)


class Visit:
    """Fills `meter` as it goes, so that what was read outlives a `Lost`."""

    def __init__(self, meter: Observed, saps: list[int], span: Span, journal: Journal) -> None:
        self._meter, self._saps, self._span, self._journal = meter, saps, span, journal
        self.sap = saps[0]  # the logical device that is being read
        self._lists = lists.Catalogue(meter)
        self.unread = 0  # attributes that gave neither a value nor a refusal
        self._failures = self._asked = 0
        self._earlier = len(journal.replies)

    def _fresh(self, session: Session, obj: Object, index: int, what: str) -> bytes:
        try:
            reply = session.read(obj, index)
        except ConversationError as error:
            raise Lost(f"cannot read {what}: {error}") from None
        if isinstance(reply, int):
            raise Lost(f"{what} was refused with data-access-result {reply}")
        return reply

    def counter(self, session: Session, name: bytes) -> int:
        """The frame counter that a Data object shows."""
        obj = Object(DATA, 0, name)
        if session.short_names:
            obj = next((o for o in self.listed(session) if o.logical_name == name), obj)
        value = axdr.decode(self._fresh(session, obj, VALUE, "the frame counter"))
        if type(value) is not int or not 0 <= value < 0xFFFF0000:
            raise Lost(f"{obis_text(name)} holds no frame counter that leaves room to read")
        return value

    def listed(self, session: Session) -> list[Object]:
        """Enter the objects that this session's client sees, and its rights."""
        class_id = ASSOCIATION_SN if session.short_names else ASSOCIATION_LN
        association = Object(class_id, 0, CURRENT, 0xFA00)
        encoded = self._fresh(session, association, VALUE, "the object list")
        where = self.sap, session.client
        try:
            if not session.short_names:
                return self._lists.by_logical_name(*where, encoded)
            named = self._lists.by_short_name(*where, encoded)
            try:
                rights = self._fresh(session, association, _ACCESS_RIGHTS, "the rights")
                self._lists.short_rights(named, session.client, rights)
            except (Lost, Drop):
                self._meter.note("The meter lists no rights, so what it gave out is read-only.")
            return list(named.values())
        except Drop as error:
            raise Lost(f"the object list makes no sense: {error}") from None

    def _request(self, class_id: int, name: bytes, index: int, access: bytes = b"") -> str:
        """Its name in the journal."""
        device = "" if self.sap == self._saps[0] else f"{self.sap}/"
        return f"{device}{class_id}/{obis_text(name)}/{index}/{access.hex()}"

    def _ask(
        self, session: Session, obj: Object, index: int, access: bytes = b""
    ) -> bytes | int | None:
        request = self._request(obj.class_id, obj.logical_name, index, access)
        if request not in self._journal.replies:
            try:
                reply = session.read(obj, index, access)
            except ConversationError as error:
                problem = f"{obis_text(obj.logical_name)} attribute {index} was not read: {error}"
                self._meter.note(problem + ".")
                self.unread += 1
                self._failures += 1
                if self._failures == _MAX_FAILURES:
                    raise Lost(f"{problem}, and nor were the two before it") from None
                return None
            self._failures = 0
            keys = session.credentials.keys
            self._journal.add(request, reply, keys.counter if keys else 0)
        self._asked += 1
        return self._journal.replies[request]

    def _attributes(self, obj: Object, client: int) -> list[int]:
        modes = obj.rights[client].attributes
        if modes:
            wanted = [i for i in sorted(modes) if i > 1 and modes[i] in READABLE]
        else:
            # By short name, to read past the last attribute could set off a method.
            wanted = list(range(2, forms.attribute_count(obj.class_id, obj.version) + 1))
        return [i for i in wanted if (obj.class_id, i) != (ASSOCIATION_LN, _SECRET) and i < 128]

    def read_all(self, session: Session, objects: list[Object]) -> None:
        self._check_same(session, objects)
        work = [
            (obj, index)
            for obj in objects
            if obj.logical_name != CURRENT
            for index in self._attributes(obj, session.client)
        ]
        # Rows come last: they take longest, and a span needs their columns.
        work.sort(key=lambda item: (item[0].class_id, item[1]) == (PROFILE_GENERIC, VALUE))
        every = 0.1 if sys.stderr.isatty() else 10
        with tqdm(work, "Reading", unit=" attributes", mininterval=every) as progress:
            for obj, index in progress:
                progress.set_postfix_str(obis_text(obj.logical_name), refresh=False)
                if (obj.class_id, index) == (PROFILE_GENERIC, VALUE):
                    reply = self._rows(session, obj)
                else:
                    reply = self._ask(session, obj, index)
                if isinstance(reply, bytes):
                    obj.values[index] = reply
                elif reply is not None:
                    obj.refused[index] = reply
        self._try_ranges(session, objects)
        self._others(objects)

    def worth_writing(self) -> bool:
        """After a failure: whether there is as much to write as any earlier run had."""
        return self._asked > 0 and self._asked >= self._earlier

    def _check_same(self, session: Session, objects: list[Object]) -> None:
        earlier = self._journal.replies.get(self._request(DATA, _DEVICE_NAME, VALUE))
        for obj in objects if isinstance(earlier, bytes) else ():
            named = obj.logical_name == _DEVICE_NAME
            if named and self._fresh(session, obj, VALUE, "the device's name") != earlier:
                raise Lost("this is another meter than the one that was being read")

    def _selects(self, session: Session) -> bool:
        bit = PARAMETERIZED if session.short_names else SELECTIVE
        return bool((session.conformance or 0) & bit)

    def _range(
        self, obj: Object, start: datetime.datetime, end: datetime.datetime, deviation: bytes
    ) -> bytes | None:
        for column in forms.columns(obj):
            if (column[0], column[2]) == (CLOCK, VALUE):
                limits = _date_time(start, deviation) + _date_time(end, deviation)
                return b"\1\2\4" + axdr.encode(REFERENCE, column) + limits + b"\1\0"
        return None

    def _rows(self, session: Session, obj: Object) -> bytes | int | None:
        span, ways = self._span, []
        if span.rows:
            used = axdr.decode(obj.values.get(forms.ENTRIES_IN_USE, b"\0"))
            if isinstance(used, int) and used <= span.rows:
                return self._ask(session, obj, VALUE)
            if isinstance(used, int) and used < 1 << 32:
                entries = used - span.rows + 1, 0, 1, 0
                ways = [b"\2" + axdr.encode((axdr.U32, axdr.U32, axdr.U16, axdr.U16), entries)]
        elif span.start or span.end:
            clocks = [o.values.get(VALUE, b"") for o in self._meter.objects if o.class_id == CLOCK]
            own = [time[-3:-1] for time in clocks if len(time) > 12] + [b"\0\0"]
            limits = span.start or _EARLIEST, span.end or _LATEST
            ranges = [self._range(obj, *limits, each) for each in (NO_DEVIATION, own[0])]
            ways = [way for way in ranges if way]
        else:
            return self._ask(session, obj, VALUE)
        for access in ways if self._selects(session) else ():
            reply = self._ask(session, obj, VALUE, access)
            if not isinstance(reply, int):
                return reply
        self._meter.note(f"{obis_text(obj.logical_name)} gives no span, so it was read whole.")
        return self._ask(session, obj, VALUE)

    def _try_ranges(self, session: Session, objects: list[Object]) -> None:
        """Ask for a known row's minute, with and without a deviation."""
        for obj in objects if self._selects(session) else ():
            with contextlib.suppress(Drop, ValueError, IndexError, struct.error, OverflowError):
                column = forms.time_column(obj)
                rows = values.parts(obj.values.get(VALUE, b""))
                times = [values.parts(row)[column] for row in rows[:1] + rows[-1:]]
                time = times[-1] if len(times[-1]) > 12 else times[0]
                year, month, day, _, *clock = struct.unpack(">H6B", time[-12:-4])
                start = datetime.datetime(year, month, day, *clock)
                limits = start, start + datetime.timedelta(seconds=59)
                own = time[-3:-1]
                deviations = NO_DEVIATION, b"\0\0" if own == NO_DEVIATION else own
                ranges = [self._range(obj, *limits, each) or b"" for each in deviations]
                replies = {way[1:]: self._ask(session, obj, VALUE, way) for way in ranges}
                answered = {way: reply for way, reply in replies.items() if reply is not None}
                quirks.in_ranges(self._meter, obj, answered)
                return

    def _others(self, objects: list[Object]) -> None:
        """The clients that the Association objects tell of, and the other logical devices."""
        meter = self._meter
        for obj in objects:
            with contextlib.suppress(Drop, KeyError, IndexError, TypeError, ValueError):
                if obj.class_id == _SAP_ASSIGNMENT:
                    saps = {int(entry[0]) for entry in axdr.decode(obj.values[VALUE])}
                    for sap in sorted(saps.difference(self._saps)):
                        meter.note(f"Logical device {sap} was not read: add it to --sap.")
                if obj.class_id == ASSOCIATION_LN:
                    client = axdr.decode(obj.values[_PARTNERS])[0] & 0xFF
                    # Both names end in their last arc, as a structure and as an octet string.
                    mechanism = MECHANISMS[obj.values[_MECHANISM_NAME][-1]]
                    ciphering = "optional" if obj.values[_CONTEXT_NAME][-1] > 2 else "off"
                    if (client, self.sap) not in [(c.client, c.sap) for c in meter.clients]:
                        self._lists.by_logical_name(self.sap, client, obj.values[VALUE])
                        entry = Client(client, self.sap, "LN", mechanism, None, ciphering, True)
                        meter.clients.append(entry)
