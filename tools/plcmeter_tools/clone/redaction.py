"""Making a clone fit to share. Values keep their types and lengths.

A string is replaced unless it is known to be harmless. The replacements come from a key that
is thrown away, so nobody can work back from them.
"""

import base64
import bisect
import itertools
import random
import re
import secrets
import struct
from collections.abc import Iterator
from enum import Enum

from plcmeter.codec.axdr import BITS
from plcmeter.cosem.class_ids import DATA, PROFILE_GENERIC, SCRIPT_TABLE
from plcmeter.cosem.model import VALUE
from plcmeter.cosem.notation import obis_text

from . import forms, values
from .observed import Object, Observed
from .values import FLOATS, INTEGERS, STRINGS, Leaf

# A number stays between the same two of these, so it fits wherever it did.
_BOUNDS = sorted(
    {0, *(10**n for n in range(21)), *(1 << n for n in range(7, 65) if n % 8 in (0, 7))}
)
_READINGS = {(3, 2), (4, 2), (5, 2), (5, 3), (61, 2)}  # by class and attribute
# Classes whose strings are codes, times and tariff names: profiles, the clock, scripts,
# schedules, special days, associations, calendars, monitors, limiters.
_STRUCTURAL = {7, 8, 9, 10, 11, 12, 15, 20, 21, 22, 71}
# Classes that hold addresses: ports, modems, IP, MAC, S-FSK's initiator, M-Bus.
_ADDRESSED = {19, 25, 27, 28, 29, 42, 43, 44, 45, 46, 47, 48, 51, 56, 64, 72}
_DEFAULTS = {(23, 9): 17, (50, 8): 0xFFE}  # the HDLC and the MAC address
# Passwords and PINs: of an association, a local port, PPP and GPRS.
_SECRETS = {(15, 7), (19, 7), (19, 8), (19, 9), (44, 5), (45, 3)}
_USERS = {(15, 10), (15, 11)}
_PARAMETER = 4  # its place in a script's action
_BYTES = 13, 15, 17  # bcd, integer and unsigned, of which an array can spell a string
_TELLING = 10000  # A lesser number identifies nobody.
_LONG = 1000000
_IDENTITIES = 0, 1, 42, 96  # value group C


class _Kind(Enum):
    SECRET, IDENTIFIER, READING, STRUCTURE, OTHER = range(5)


def _kind(class_id: int, name: bytes, attribute: int) -> _Kind:
    medium, _, c, d, _, _ = name
    if (c, d) in ((0, 0), (42, 0), (96, 1)) and class_id in (DATA, 3, 4) and attribute == VALUE:
        return _Kind.IDENTIFIER
    if (class_id, attribute) in _SECRETS:
        return _Kind.SECRET
    if class_id in _ADDRESSED or (class_id, attribute) in _USERS:
        return _Kind.IDENTIFIER
    measured = class_id == DATA and (medium or c == 24) and c not in _IDENTITIES and c < 94
    if (class_id, attribute) in _READINGS or measured:
        return _Kind.READING
    plain = class_id == DATA and (c, d) in ((0, 2), (1, 1))  # a version, or the UNIX clock
    return _Kind.STRUCTURE if class_id in _STRUCTURAL or plain else _Kind.OTHER


def _spelled(encoded: bytes) -> Iterator[list[int]]:
    """Where the bytes lie of each array or structure that has only such numbers, four or more."""
    for _, group in itertools.groupby(values.leaves(encoded), lambda leaf: leaf.path[:-1]):
        leaves = list(group)
        if len(leaves) >= 4 and all(leaf.tag in _BYTES for leaf in leaves):
            yield [leaf.place.start for leaf in leaves]


def _wide(text: bytes) -> bytes:
    """As UTF-16 has it, in either order."""
    return text.decode("latin-1").encode("utf-16-le")[:-1]


def _is_time(raw: bytes) -> bool:
    if len(raw) != 12:
        return False
    year, *fields = struct.unpack_from(">H6B", raw)
    within = all(n <= top or n >= 0xFD for n, top in zip(fields, (12, 31, 7, 23, 59, 59)))  # noqa: B905
    return within and (1900 < year < 2200 or year in (0, 0xFFFF))


class _Redactor:
    def __init__(self, meter: Observed) -> None:
        self._meter = meter
        self._random = random.SystemRandom()
        self._numbers: dict[int, int] = {}
        self._strings: dict[bytes, bytes] = {}
        self._shift = self._random.randrange(1, 9)
        self._letters: dict[bytes, bytes] = {}
        self._readings: dict[float, float] = {}
        self._names = {obj.logical_name for obj in meter.objects}
        self._names |= {column[1] for obj in meter.objects for column in forms.columns(obj)}
        self._maker = (meter.system_title or b"")[:3]
        self._serials = {
            digits
            for obj, index, leaf, kind in self._leaves()
            if kind is _Kind.IDENTIFIER and leaf.tag in STRINGS
            for digits in re.findall(rb"[1-9]\d{4,}", obj.values[index][leaf.place])
        }
        self.kept: dict[bytes, str] = {}

    def _leaves(self) -> Iterator[tuple[Object, int, Leaf, _Kind]]:
        for obj in self._meter.objects:
            kinds = [_kind(*column[:3]) for column in forms.columns(obj)]
            for index, encoded in list(obj.values.items()):
                kind = _kind(obj.class_id, obj.logical_name, index)
                is_rows = (obj.class_id, index) == (PROFILE_GENERIC, VALUE)
                for leaf in values.leaves(encoded) if encoded else ():
                    if is_rows:
                        known = len(leaf.path) > 1 and leaf.path[1] < len(kinds)
                        kind = kinds[leaf.path[1]] if known else _Kind.READING
                    elif obj.class_id == SCRIPT_TABLE:  # A script can write anything.
                        kind = _Kind.OTHER if leaf.path[3:4] == (_PARAMETER,) else _Kind.STRUCTURE
                    yield obj, index, leaf, kind

    def _number(self, number: int) -> int:
        if number < 10:
            return -self._number(-number) if number <= -10 else number
        if number not in self._numbers:
            low, high = 10 ** (len(str(number)) - 1), 10 ** len(str(number))
            if number < _BOUNDS[-1]:
                place = bisect.bisect(_BOUNDS, number)
                low, high = _BOUNDS[place - 1 : place + 1]
            step = self._random.randrange(1, high - low)
            self._numbers[number] = low + (number - low + step) % (high - low)
        return self._numbers[number]

    def _digits(self, match: re.Match[bytes]) -> bytes:
        number = int(match[0])
        other = (number - 1 + self._shift) % 9 + 1 if 0 < number < 10 else self._number(number)
        return b"%0*d" % (len(match[0]), other)

    def _word(self, match: re.Match[bytes]) -> bytes:
        # Hex stays hex.
        word = match[0]
        alphabet = b"abcdef" if max(word.lower()) <= ord("f") else b"abcdefghijklmnopqrstuvwxyz"
        while self._letters.get(word, word) == word:
            new = bytes(self._random.choices(alphabet, k=len(word)))
            self._letters[word] = new.upper() if word.isupper() else new
        return self._letters[word]

    def _text(self, raw: bytes) -> bytes:
        return re.sub(rb"[A-Za-z]+", self._word, re.sub(rb"\d{1,40}", self._digits, raw))

    def secret(self, raw: bytes) -> bytes:
        """Unlike a name, it keeps nothing of its pattern."""
        if raw in self._serials:  # unless it is the serial number
            return self._strings.setdefault(raw, self._text(raw))
        while raw and self._strings.get(raw, raw) == raw:
            new = secrets.token_bytes(len(raw))
            text = bytes(self._random.choices(b"0123456789ABCDEF", k=len(raw)))
            self._strings[raw] = text if values.printable(raw) else new
        return self._strings.get(raw, raw)

    def _string(self, raw: bytes, is_text: bool = False) -> bytes:
        if raw not in self._strings:
            body = raw.rstrip(b"\0")
            # A maker's three letters open a system title and a logical device name.
            named = len(raw) in (8, 16) and re.match(rb"[A-Z]{3}(?![A-Za-z])", raw)
            maker = raw[:3] if named or (self._maker and raw[:3] == self._maker) else b""
            if values.printable(body) and len(body) > len(maker) + 1:
                new = maker + self._text(raw[len(maker) :])
            elif is_text:
                new = self.secret(b"x" * len(raw))
            elif maker or len(raw) <= 4:
                tail = raw[len(maker) :][:8]
                number = self._number(int.from_bytes(tail, "big")).to_bytes(len(tail), "big")
                new = maker + number + secrets.token_bytes(len(raw) - len(maker) - len(tail))
            else:
                new = raw
            self._strings[raw] = new if new != raw else self.secret(raw)
        return self._strings[raw]

    def _disguise(self, readings: set[float]) -> None:
        """Draw new readings of about the same size, and hand them out in the same order."""

        def band(size: float) -> tuple[int, int]:
            place = bisect.bisect(_BOUNDS, size) - 1
            step = max(_BOUNDS[place] // 4, 1) if size >= 10 else 10
            low = _BOUNDS[place] + int(size - _BOUNDS[place]) // step * step
            return max(low, 1), min(low + step, _BOUNDS[place + 1])

        sizes = sorted({abs(reading) for reading in readings if isinstance(reading, int)} - {0})
        for (low, high), group in itertools.groupby(sizes, band):
            old = list(group)
            width = min(2 * int(old[-1] - old[0]) + 4 * len(old), high - low)
            start = self._random.randint(low, high - width)
            new = sorted(self._random.sample(range(start, start + width), len(old)))
            self._readings.update(zip(old, new, strict=True))

    def _harmless(self, raw: bytes, kind: _Kind) -> bool:
        blank = not raw.strip(b"\0") or not raw.strip(b"\xff")
        is_code = raw in self._names or (len(raw) == 6 and raw[0] < 16 and raw[5] == 255)
        if kind is _Kind.SECRET:
            return blank
        if kind is _Kind.IDENTIFIER:
            return blank or raw in self._names or _is_time(raw)
        return blank or is_code or _is_time(raw) or kind is _Kind.STRUCTURE or len(raw) < 2

    def _scrub(self, raw: bytes, telling: dict[bytes, bytes]) -> bytes:
        for old, new in telling.items():
            if len(old) <= len(raw):
                raw = raw.replace(old, new)
        return raw

    def _telling(self) -> dict[bytes, bytes]:
        """Each identifier and secret in the forms that it may take within a string."""
        found = {old: new for old, new in self._strings.items() if len(old) >= 4}
        for old, new in list(found.items()):
            for case in str.lower, str.upper:
                found[case(old.hex()).encode()] = case(new.hex()).encode()
            found[base64.b64encode(old)] = base64.b64encode(new)
            found.setdefault(old[::-1], new[::-1])
        for number, other in self._numbers.items():
            if number >= _TELLING:
                found[b"%d" % number] = b"%d" % other
            if number >= _LONG:
                size, digits = (number.bit_length() + 7) // 8, (len(str(number)) + 1) // 2 * 2
                bcd = [bytes.fromhex(f"{n:0{digits}}") for n in (number, other)]
                binary = [n.to_bytes(size, "big") for n in (number, other)]
                for old, new in bcd, binary:
                    found |= {old: new, old[::-1]: new[::-1]}
        for old, new in list(found.items()):
            if values.printable(old):
                found[_wide(old)] = _wide(new)
        return dict(sorted(found.items(), key=lambda pair: -len(pair[0])))

    def run(self) -> None:
        meter = self._meter
        meter.keys = {name: self.secret(key) for name, key in meter.keys.items()}
        for client in meter.clients:
            if not client.secret and client.authentication not in ("none", "hls_gmac"):
                meter.note(f"Client {client.client} has a new password: its own is unknown.")
                client.secret = b"?" * 8  # The usual stand-in could be the real one.
            client.secret = client.secret and self.secret(client.secret)
            client.keys = {name: self.secret(key) for name, key in client.keys.items()}
        meter.system_title = meter.system_title and self._string(meter.system_title)
        meter.hdlc.pop("address", None)
        found = [(*place, place[0].values[place[1]][place[2].place]) for place in self._leaves()]
        readings: set[float] = set()
        # First learn the identifiers, which may also hide where nobody expects them.
        for obj, _, leaf, kind, raw in sorted(found, key=lambda each: each[3].value):
            if self._is_replaced(leaf, kind, raw):
                if kind is _Kind.SECRET:
                    self.secret(raw)
                self._string(raw, leaf.tag in STRINGS[1:])
            elif leaf.tag in INTEGERS:
                (number,) = struct.unpack(">" + INTEGERS[leaf.tag], raw)
                if kind is _Kind.READING:
                    readings.add(number)
                elif self._identifies(number, kind, obj):
                    self._number(number)
        self._disguise(readings)
        telling, factor = self._telling(), self._random.uniform(0.6, 0.9)
        edited = {(id(o), i): bytearray(v) for o in meter.objects for i, v in o.values.items()}
        for obj, index, leaf, kind, raw in found:
            if self._is_replaced(leaf, kind, raw):
                raw = self._strings[raw]
            elif leaf.tag in STRINGS and raw not in self._names and not _is_time(raw):
                raw = self._scrub(raw, telling)
                if raw.strip(b"\0\xff") and (values.printable(raw) or len(raw) > 6):
                    self.kept.setdefault(raw, obis_text(obj.logical_name))
            elif leaf.tag == BITS:
                raw = self._scrub(raw, telling)
            elif leaf.tag in FLOATS:
                (value,) = struct.unpack(">" + FLOATS[leaf.tag], raw)
                raw = struct.pack(">" + FLOATS[leaf.tag], value * factor)
            elif leaf.tag in INTEGERS:
                (number,) = struct.unpack(">" + INTEGERS[leaf.tag], raw)
                raw = _packed(leaf.tag, self._integer(number, kind, obj, index))
            edited[id(obj), index][leaf.place] = raw
        for obj in meter.objects:
            for index in obj.values:
                obj.values[index] = self._respelled(obj, index, edited[id(obj), index], telling)
        meter.notes = [self._note(note, telling) for note in meter.notes]

    def _respelled(
        self, obj: Object, index: int, new: bytearray, telling: dict[bytes, bytes]
    ) -> bytes:
        encoded, kind = obj.values[index], _kind(obj.class_id, obj.logical_name, index)
        for places in _spelled(encoded) if encoded else ():
            old = bytes(encoded[place] for place in places)
            raw = self._scrub(old, telling)
            if raw == old and (obj.class_id, kind) == (DATA, _Kind.IDENTIFIER):
                raw = self._string(old)
            for place, byte in zip(places, raw, strict=True) if raw != old else ():
                new[place] = byte
        return bytes(new)

    def _note(self, note: str, telling: dict[bytes, bytes]) -> str:
        """The cause of a failure can quote the meter, and an element's name can be anything."""
        note = re.sub(r"(attribute \d+ was not read):.*", r"\1.", note)
        return re.sub(
            "<.*>",
            lambda tag: self._scrub(tag[0].encode(), telling).decode(errors="replace"),
            note,
        )

    def _is_replaced(self, leaf: Leaf, kind: _Kind, raw: bytes) -> bool:
        is_string = leaf.tag in STRINGS or (leaf.tag == BITS and kind is _Kind.IDENTIFIER)
        return is_string and not self._harmless(raw, kind)

    def _identifies(self, number: int, kind: _Kind, obj: Object) -> bool:
        if number in (0xFFFF, 0xFFFFFFFF):
            return False
        if kind is _Kind.SECRET:
            return abs(number) >= 10
        if kind is _Kind.IDENTIFIER:
            return abs(number) >= (_TELLING if obj.class_id in _ADDRESSED else 10)
        return kind is _Kind.OTHER and abs(number) >= _LONG

    def _integer(self, number: int, kind: _Kind, obj: Object, index: int) -> int:
        if (obj.class_id, index) in _DEFAULTS:
            return _DEFAULTS[obj.class_id, index]
        if kind is _Kind.READING:
            size = int(self._readings.get(abs(number), 0))
            return -size if number < 0 else size
        known = number >= (_TELLING if kind is _Kind.OTHER else _LONG) and number in self._numbers
        return self._number(number) if known or self._identifies(number, kind, obj) else number


def _packed(tag: int, number: int) -> bytes:
    form = INTEGERS[tag]
    top = 1 << 8 * struct.calcsize(">" + form) - form.islower()
    return struct.pack(">" + form, max(-top, min(number, top - 1)))


def redact(meter: Observed) -> list[str]:
    """Changes `meter`. Returns the strings that it kept, each with a place where it stands."""
    meter.source = "a meter"
    for obj in meter.objects:
        obj.description = ""
        for index, encoded in obj.values.items():
            if not values.sound(encoded):
                obj.values[index] = b""  # It is left out, with a note.
    redactor = _Redactor(meter)
    redactor.run()
    return [
        f"{place}: {repr(raw.decode()) if values.printable(raw) else raw.hex().upper()}"
        for raw, place in redactor.kept.items()
    ]
