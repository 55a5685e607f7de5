"""The records of a trace in JSON Lines, and the messages in them. docs/trace.md has the format."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from plcmeter.trace import format_record

from ..inputs import UserError
from .application import PROFILES
from .layers import MAX_SIZE, explain
from .tree import Explanation, Hidden, Keys

VERSION = 1
_MAX_ASSOCIATIONS = 1 << 16
_RECENT = 7
_REQUIRED = {"time": int, "layer": str, "event": str, "text": str}
_OPTIONAL = {"version": int, "meter": str, "link": int, "client": int, "sap": int}
_HEX = "data", "wire", "plain", "sender"
# What `data` holds, by the record's layer. None leaves it to be guessed.
_FRAMES = {"mac": "mac", "llc": None, "hdlc": "hdlc", "wrap": None, "ciase": "apdu"}

Record = dict[str, Any]


def parse(text: str) -> list[Record]:
    """The checked record of a line, or all those of a list."""
    try:
        value = json.loads(text)
    except json.JSONDecodeError as error:
        cut = error.pos >= len(text) or error.msg.startswith("Unterminated")
        cause = "it is cut short" if cut else f"column {error.colno}: {error.msg}"
        raise UserError(f"not JSON: {cause}") from None
    except (RecursionError, ValueError):
        raise UserError("nested too deeply, or a number is too long") from None
    return [checked(record) for record in (value if isinstance(value, list) else [value])]


def checked(record: Any) -> Record:
    if not isinstance(record, dict):
        raise UserError("expected a record in braces")
    # A data frame that is saved again has null for what is absent, and 1.0 for 1.
    record = {
        key: int(value) if isinstance(value, float) and value.is_integer() else value
        for key, value in record.items()
        if value is not None
    }
    version = record.get("version", VERSION)
    if type(version) is int and version > VERSION:
        raise UserError(f"this trace needs a newer plcmeter; this one reads version {VERSION}")
    for key, kind in (_REQUIRED | _OPTIONAL | dict.fromkeys(_HEX, str)).items():
        if key not in record and key in _REQUIRED:
            raise UserError(f"not a record of a trace: it has no {key!r}")
        if key in record and type(record[key]) is not kind:
            raise UserError(f"{key}: expected {'a whole number' if kind is int else 'a string'}")
    for key in _HEX:
        if key in record:
            record[key] = digits = "".join(record[key].split()).upper()
            if len(digits) > 2 * MAX_SIZE or not re.fullmatch("([0-9A-F]{2}|XX)*", digits):
                raise UserError(f"{key}: expected at most {MAX_SIZE} bytes of hex or XX")
    return dict(record)


def headline(record: Record) -> str:
    """The record as `--trace` shows it, less the bytes that are explained below it."""
    shown = {key: record[key] for key in _REQUIRED}
    if "link" in record:
        shown["text"] += f" (link {record['link']})"
    if "data" in record and not _reading(record):
        shown["data"] = record["data"]
    line = f"{record['meter']} " if "meter" in record else ""
    line += format_record(shown)
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)


def _reading(record: Record) -> tuple[str | None, str | None] | None:
    """The outer layer and the profile of the record's `data`, if they are known."""
    layer, event = record["layer"], record["event"]
    if layer in _FRAMES and event in ("rx", "tx"):
        return _FRAMES[layer], None
    if layer == "dlms" and event != "drop":
        return "data" if event == "info" else "apdu", None
    return ("apdu", layer) if layer in PROFILES and event in ("rx", "tx") else None


def has_message(record: Record) -> bool:
    return bool(record.get("wire") or (record.get("data") and _reading(record)))


def _bytes(digits: str) -> tuple[bytes, frozenset[int]]:
    hidden = frozenset(match.start() // 2 for match in re.finditer("XX", digits))
    return bytes.fromhex(digits.replace("X", "0")), hidden


class TraceReader:
    """Explains records in their order. Each of `keys` is tried with each of `auth_keys`."""

    def __init__(
        self,
        keys: Sequence[bytes | None] = (),
        auth_keys: Sequence[bytes | None] = (),
        system_title: bytes | None = None,
        title_size: int | None = None,
    ) -> None:
        pairs = itertools.product(keys or [None], auth_keys or [None])
        self._keys = [Keys(key, auth_key, system_title) for key, auth_key in pairs]
        self._title_size = title_size
        self._dedicated: dict[tuple[Any, ...], list[bytes | None]] = {}

    def explain(self, record: Record) -> Iterator[tuple[str, Explanation]]:
        """Each message of the record, with a caption for all but the first."""
        if record.get("data") and (reading := _reading(record)):
            data, hidden = _bytes(record["data"])
            layer, profile = reading
            if profile:
                yield "", self._with_keys(record, data, Hidden(hidden), profile)
            else:
                yield "", explain(data, layer, None, self._title_size, hidden=Hidden(hidden))
        if not record.get("wire"):
            return
        wire, hidden = _bytes(record["wire"])
        plain, hidden_plain = _bytes(record.get("plain", ""))
        explanation = self._with_keys(record, wire, Hidden(hidden, hidden_plain))
        yield "", explanation
        names = {field.name for field in explanation.walk()}
        if plain and "cipher text" in names and "plain text" not in names:
            caption = "in plain, as the meter traced it:"
            yield caption, explain(plain, "apdu", hidden=Hidden(hidden_plain))

    def _with_keys(
        self, record: Record, apdu: bytes, hidden: Hidden, profile: str | None = None
    ) -> Explanation:
        place = tuple(record.get(key) for key in ("meter", "layer", "link", "client", "sap"))
        dedicated = self._dedicated.get(place, [])
        title = _bytes(record.get("sender", ""))[0]
        tried = []
        for keys, key in itertools.product(self._keys, dedicated or [None]):
            known = replace(keys, system_title=title or keys.system_title, dedicated_key=key)
            tried.append(explain(apdu, "apdu", known, None, profile, hidden))
            if not tried[-1].problems:
                break
        best = min(tried, key=lambda explanation: len(explanation.problems))
        fields = {field.name: field for field in best.walk()}
        found = fields.get("dedicated-key")
        if "plain text" in fields and found and len(found.value or b"") == 16:
            # The records of a legacy profile name no association, so several keys may be in use.
            self._dedicated[place] = [found.value, *dedicated[: _RECENT if profile else 0]]
            if len(self._dedicated) > _MAX_ASSOCIATIONS:
                del self._dedicated[next(iter(self._dedicated))]
            found.hidden = frozenset(range(len(found.raw) - 16, len(found.raw)))
            found.meaning = "16 bytes left out of the trace"
        return best
