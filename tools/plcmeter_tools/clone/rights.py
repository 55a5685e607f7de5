"""Each client's rights, as a role and the `access` keys that depart from it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from plcmeter.cosem.model import READ, CosemObject

from .observed import Client, Object

if TYPE_CHECKING:
    from plcmeter.interfaces import Settings

ROLES = "reader", "public", "manager"
ATTRIBUTE_MODES = (
    *("none", "read", "write", "read_write"),
    *("authenticated_read", "authenticated_write", "authenticated_read_write"),
)
_METHOD_MODES = "none", "invoke", "authenticated_invoke"
READABLE = 1, 3, 4, 6
_WITHOUT_READ = {1: 0, 3: 2, 4: 0, 6: 5}
_ONLY_READ = {2: 0, 3: 1, 5: 0, 6: 4}


@dataclass
class Asker:
    client: int
    role: str
    authenticated: bool = True


def wanted(obj: Object, ours: CosemObject, client: Client, can_refuse: bool) -> dict[int, int]:
    """The access_mode by attribute or -method, as far as it is known."""
    attributes = range(1, ours.attribute_count + 1)
    methods = range(1, ours.method_count + 1)
    rights = obj.rights.get(client.client)
    if rights is None:
        return dict.fromkeys([*attributes, *(-i for i in methods)], 0) if client.listed else {}
    if rights.attributes:
        modes = {i: rights.attributes.get(i, READ if i == 1 else 0) for i in attributes}
        modes = {i: mode if 0 <= mode <= 6 else 0 for i, mode in modes.items()}
        modes |= {-i: min(max(rights.methods.get(i, 0), 0), 2) for i in methods}
    else:  # It is in the list, which says nothing of rights.
        modes = dict.fromkeys(attributes, READ)
    modes[1] = _ONLY_READ.get(modes[1], modes[1])
    for index in () if can_refuse else obj.refused.keys() & modes.keys():
        modes[index] = _WITHOUT_READ.get(modes[index], modes[index])
    return modes


def departures(ours: CosemObject, modes: dict[int, int], who: Asker) -> "Settings":
    """What the `access` key of an object must say for this client."""
    found = {}
    for member, mode in modes.items():
        if CosemObject.rights(ours, who, abs(member), member < 0) == mode:
            continue
        if member < 0:
            row = ours.METHODS[-member - 1]
            found[row[0] if row else f"method_{-member}"] = _METHOD_MODES[mode]
        else:
            name = ours.ATTRIBUTES[member - 2][0] if member > 1 else "logical_name"
            found[name] = ATTRIBUTE_MODES[mode]
    return found
