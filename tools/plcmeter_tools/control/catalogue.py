"""The faults and quirks that there are, and which of them one meter would take."""

import sys

from plcmeter.faults import check
from plcmeter.faults.names import MODULES
from plcmeter.interfaces import Json
from plcmeter.meter import Meter


def catalogue(meter: Meter | None = None) -> dict[str, list[dict[str, Json]]]:
    found: dict[str, list[dict[str, Json]]] = {"faults": [], "quirks": []}
    for name in " ".join(MODULES.values()).split():
        sort = check.sort_of(name)
        kind, _ = check.find(name, sort)
        defaults = {key: default for key, (default, _) in kind.keys.items()}
        defaults["chance"] = kind.chance
        entry: dict[str, Json] = {
            "name": name,
            "keys": {key: defaults.get(key) for key in check.keys_of(kind)},
        }
        if meter:
            entry["problem"] = _problem(meter, name)
        found[sort + "s"].append(entry)
    return found


def _problem(meter: Meter, name: str) -> str | None:
    try:
        meter.faults.checked(name, {})
    except ValueError as error:
        return getattr(error, "problem", str(error))
    return None


def refuse_imports(entry: dict[str, Json]) -> None:
    """A fault may name a class of the user's, but a request must not choose code to run."""
    name = str(entry.get("fault"))
    if check.names_a_class(name) and name.rpartition(".")[0] not in sys.modules:
        raise ValueError("fault: the API imports no module; name it in the configuration first")
