"""An object's `access` key, which overrides rights by role or client, and attribute or method."""

from micropython import const

from ..cosem.model import NAME
from .fields import choice, integer, optional, section, within

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..cosem.model import CosemObject

# Each is at the place of its access_mode.
_ATTRIBUTE = (
    "none",
    "read",
    "write",
    "read_write",
    "authenticated_read",
    "authenticated_write",
    "authenticated_read_write",
)
_METHOD = ("none", "invoke", "authenticated_invoke")
_NAME = ("none", "read", None, None, "authenticated_read")  # a logical name is never written


def overrides(
    cls: "type[CosemObject] | CosemObject", settings: object
) -> "dict[str | int, dict[int, int]]":
    """{role or client: {attribute or -method: access_mode}}. Members go by name or number."""
    members: dict[str, tuple[int, tuple[str | None, ...]]] = {
        "logical_name": (1, _NAME),
        "1": (1, _NAME),
    }
    for index, (name, _, _, _) in enumerate(cls.ATTRIBUTES, 2):
        members[name] = members[str(index)] = index, _ATTRIBUTE
    for index, row in enumerate(cls.METHODS, 1):
        members["method_%d" % index] = -index, _METHOD
        if row:
            members[row[NAME]] = -index, _METHOD
    rights = section(
        {
            name: (None, optional(choice(*[mode for mode in modes if mode])))
            for name, (_, modes) in members.items()
        }
    )
    clients = [key for key in settings if str(key).isdigit()] if isinstance(settings, dict) else []
    keys = ["public", "reader", "manager"] + clients
    roles = section(dict.fromkeys(keys, ({}, rights)))(settings)
    return {
        within(str(role), integer(1, 255), role) if role in clients else role: {
            members[name][0]: members[name][1].index(mode) for name, mode in given.items() if mode
        }
        for role, given in roles.items()
        if any(given.values())
    }
