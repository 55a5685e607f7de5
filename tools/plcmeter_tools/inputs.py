"""Reading what users type and save: hex, text and configuration files."""

import codecs
import json
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from plcmeter import config
from plcmeter.codec.hex import unhex
from plcmeter.meter import Meter

from . import presets

MAX_FILE_SIZE = 1 << 20
MAX_DEPTH = 64

# Blank are spaces of any kind, comments, and the fence of a block that was copied from Markdown.
# A string or a comment without an end runs to that of its line or file, for `json` to refuse.
_TOKENS = re.compile(
    r"(?P<blank>[\s\ufeff]+|(?://|#|^```).*|/\*(?s:.*?)\*/)"
    r'|/\*(?s:.*)|"(?:[^"\\\n]|\\.)*"?|\w+|.',
    re.MULTILINE,
)
# By the character before the place where `json` gives up, and those after it.
_HINTS = {
    r"0[xX]": 'write a hex number as a string, such as "0xC00"',
    r"0\d": "a number cannot start with 0; hex bytes need quotes",
    r".['\u2018\u2019\u201c\u201d\u201e]": 'expected straight double quotes (")',
    r".(True|False|None)": "write true, false and null in lower case",
    r"./\*": "this comment has no end",
}


class UserError(Exception):
    """A mistake in the user's input, as one line that names the cause."""


def check_seconds(seconds: float) -> float:
    """A time to wait."""
    if not 0 <= float(seconds) < math.inf:
        raise ValueError(f"expected 0 or more seconds to wait, got {seconds!r}")
    return float(seconds)


def parse_hex(text: str) -> bytes:
    """Hex in any case, with or without spaces, colons, commas, dashes and 0x prefixes."""
    try:
        data = unhex(text)
    except ValueError:
        stray = re.search(r"[^0-9a-f\s:,-]", text.lower().replace("0x", ""))
        cause = f"{stray.group()!r} is not a hex digit" if stray else "odd number of hex digits"
        if not stray and re.search(r"\w[\s:,-]+\w", text):
            cause += " between two separators"
        shown = " ".join(text.split())
        raise UserError(f"{cause} in {shown[:24] + '...' * (len(shown) > 24)!r}") from None
    if not data:
        raise UserError("no hex digits given")
    return data


def _decoded(chunks: Iterable[bytes], name: str) -> Iterator[str]:
    """Text from UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    decoder, line = None, 1
    try:
        for chunk in chunks:
            decoder = decoder or codecs.getincrementaldecoder(json.detect_encoding(chunk))()
            text = decoder.decode(chunk)
            line += text.count("\n")
            yield text
        if decoder:
            yield decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        line += error.object[: error.start].decode(error.encoding, "replace").count("\n")
        raise UserError(
            f"{name}: not UTF-8 or UTF-16 text at line {line}; save it as UTF-8"
        ) from None


def read_lines(stream: BinaryIO, name: str) -> Iterator[str]:
    """Each line as soon as it has arrived, so that a program can converse through a pipe."""
    rest, number = "", 1
    for text in _decoded(iter(lambda: stream.read1(65536), b""), name):  # type: ignore[attr-defined]
        *lines, rest = re.split(r"\r\n|\n|\r(?=.)", rest + text)
        yield from lines
        number += len(lines)
        if len(rest) > MAX_FILE_SIZE:
            raise UserError(f"{name}: line {number} is longer than {MAX_FILE_SIZE} characters")
    if rest:
        yield rest


def read_json(path: str | Path) -> Any:
    with open(path, "rb") as file:
        return parse_json(file.read(MAX_FILE_SIZE + 1), str(path))


def parse_json(data: bytes, name: str) -> Any:
    """JSON as people save it: in any Unicode encoding, with comments and trailing commas."""
    if len(data) > MAX_FILE_SIZE:
        raise UserError(f"{name}: larger than {MAX_FILE_SIZE} bytes")

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for key, value in pairs:
            if key in result:
                raise UserError(f"{name}: the key {key!r} appears twice in one object")
            result[key] = value
        return result

    text = re.sub(r"\r\n?", "\n", "".join(_decoded([data], name)))
    try:
        text = _strict(text)
        if not text.strip():
            raise UserError(f"{name}: the file is empty; expected a JSON object in braces")
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        around = (" " + text)[error.pos : error.pos + 6]
        hints = (hint for pattern, hint in _HINTS.items() if re.match(pattern, around, re.DOTALL))
        raise UserError(
            f"{name}: line {error.lineno}, column {error.colno}: not JSON: "
            + next(hints, error.msg)
        ) from None
    except ValueError:
        raise UserError(f"{name}: a number is too long") from None


def _strict(text: str) -> str:
    """Blanks out what JSON does not allow, so that all else keeps its line and column."""
    kept: list[str] = []
    comma, depth, last = None, 0, ""
    for match in _TOKENS.finditer(text):
        token = match.group()
        if match.lastgroup == "blank":
            kept.append(re.sub(r"[^\n]", " ", token))
            continue
        if token in ("]", "}") and comma is not None:
            kept[comma] = " "
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if depth > MAX_DEPTH:
            cause = f"nested too deeply, past {MAX_DEPTH} levels"
            raise json.JSONDecodeError(cause, text, match.start())
        comma = len(kept) if token == "," and last not in ("[", "{", ",", ":") else None
        kept.append(token)
        last = token
    return "".join(kept)


def check_settings(settings: dict[str, Any] | None) -> dict[str, Any]:
    """As `config.load`, and also refuses now the faults that a meter would refuse at its start."""
    loaded = config.load(settings)
    if "faults" in loaded or "quirks" in loaded:
        Meter(settings)
    return loaded


def read_settings(path: str | Path | None, preset: str | None = None) -> dict[str, Any]:
    """The checked settings of a configuration file, with its preset, or this one, written out.

    With neither, they are the default meter's.
    """
    if path is None and preset is None:
        return {}
    written = {} if path is None else read_json(path)
    if not isinstance(written, dict):
        raise UserError(f"{path}: expected a JSON object in braces")
    if preset is not None:
        written["preset"] = preset
    try:
        settings = presets.expand(written)
        try:
            check_settings(settings)
        except config.ConfigError as error:
            raise presets.located(error, settings) if written.get("preset") else error from None
    except config.ConfigError as error:
        raise UserError(str(error) if path is None else f"{path}: {error}") from None
    return settings
