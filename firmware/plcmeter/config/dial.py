"""The configuration's "dial": where pushes may go by TCP and UDP. See docs/push.md."""

from micropython import const

from ..ports.destinations import HOLD, LOOPBACK, TIMEOUT, is_name, packed
from .fields import boolean, expected, integer, list_of, section

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..interfaces import Settings
    from ..ports.destinations import Rule


def _rule(value: object) -> "Rule":
    host, slash, bits = (value if isinstance(value, str) else "").lower().partition("/")
    address = packed(host)
    if address and (not slash or bits in [str(n) for n in range(8 * len(address) + 1)]):
        return address, int(bits) if slash else 8 * len(address)
    if slash or not (host == "*" or is_name(host)):
        raise expected('an address, a network such as 192.168.1.0/24, a name or "*"', value)
    return host


_DIAL = section(
    {
        "allow": ((), list_of(_rule, 64)),
        "loopback": (True, boolean),
        "timeout": (TIMEOUT, integer(1, 600)),
        "hold": (HOLD, integer(0, 86400)),
    }
)


def load(value: object, config: "Settings") -> "Settings":
    settings: Settings = _DIAL(value)
    if settings.pop("loopback"):
        settings["allow"] += LOOPBACK
    return settings
