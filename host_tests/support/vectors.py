"""The worked examples of IEC 62056-8-3 and IEC 62056-5-3. Each names its clause in `source`."""

import json
from pathlib import Path

FOLDER = Path(__file__).parent.parent / "vectors"


def _read(file):
    return json.loads((FOLDER / f"{file}.json").read_text())


def vectors(file):
    """The examples of one file by name, in the order of transmission."""
    return {vector["name"]: vector for vector in _read(file)["vectors"]}


def parameters(file):
    return _read(file)["parameters"]
