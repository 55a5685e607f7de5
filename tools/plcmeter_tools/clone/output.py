"""The clone's file."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING

from plcmeter.codec.axdr import ARRAY
from plcmeter.cosem.class_ids import PROFILE_GENERIC
from plcmeter.cosem.model import VALUE
from plcmeter.cosem.notation import obis_text

from ..commands.config import as_text
from ..inputs import MAX_FILE_SIZE, UserError
from . import configuration, values
from .observed import Observed

if TYPE_CHECKING:
    from plcmeter.interfaces import Settings

PERSONAL = "This file holds personal data, and may hold keys. To share it, clone with --redact."
REDACTED = "Identifiers and secrets are replaced, and readings disguised."


def check_target(path: str, overwrite: bool) -> None:
    if os.path.isdir(path) or not os.path.isdir(os.path.dirname(path) or "."):
        raise UserError(f"{path}: expected a file in a folder that exists")
    if os.path.lexists(path) and not overwrite:
        raise UserError(f"{path} exists; give --force to overwrite it")


def _text(settings: "Settings") -> str:
    text = as_text(settings) + "\n"
    return text if len(text) <= MAX_FILE_SIZE else json.dumps(settings, separators=(",", ":"))


def _shorten(meter: Observed, share: float) -> None:
    """Keep this share of the rows of the longest profiles."""
    buffers = [
        (obj, obj.values[VALUE])
        for obj in meter.objects
        if obj.class_id == PROFILE_GENERIC and obj.values.get(VALUE, b"\0")[0] == ARRAY
    ]
    longest = max([len(buffer) for _, buffer in buffers], default=0)
    if longest < 1000:
        raise UserError(f"the clone would be larger than {MAX_FILE_SIZE} bytes")
    for obj, buffer in buffers:
        if 2 * len(buffer) > longest and values.sound(buffer):
            rows = values.parts(buffer)
            obj.values[VALUE] = values.joined(ARRAY, rows[len(rows) - int(share * len(rows)) :])
            name = obis_text(obj.logical_name)
            meter.note(f"{name} has lost its oldest rows, so that the file stays within 1 MB.")
        elif 2 * len(buffer) > longest:
            obj.values[VALUE] = b""


def write(meter: Observed, path: str, carry_on: bool, redacted: bool) -> list[str]:
    """Returns what could not be carried over."""
    while True:
        settings = configuration.settings(meter, carry_on)
        notes: list[str] = settings["notes"]
        head = f"A clone of {meter.source}.", REDACTED if redacted else PERSONAL
        text = _text(settings | {"notes": [*head, *notes]})
        if len(text) <= MAX_FILE_SIZE:
            break
        _shorten(meter, 0.9 * MAX_FILE_SIZE / len(text))
    # The old file stays whole until the new one is. Only its owner reads one with secrets.
    draft = Path(f"{path}.{os.getpid()}.new")
    try:
        draft.touch(0o666 if redacted else 0o600, exist_ok=False)
        draft.write_text(text, "ascii")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return notes
