"""IEC 61334-4-41, IEC 61334-4-42 and IEC 62056-51, loaded only when configured."""

from micropython import const

from . import vde
from .router import Router

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Host, Profile


def install(meter: "Host") -> "dict[str, Profile]":
    """Build the configured profiles, before any link opens a channel."""
    configured = meter.config.pop("legacy")
    # The other two carry the PDUs of the VDE.
    bare = vde.Profile(meter.model, configured["vde"])
    profiles: dict[str, Profile] = {"vde": bare}
    if "dase" in configured:
        from . import dase

        profiles["dase"] = dase.Profile(meter, bare.vde, configured["dase"])
    if "plus" in configured:
        from . import plus

        profiles["plus"] = plus.Profile(bare.vde, configured["plus"])
    router = meter.server.router = Router()
    for name, profile in profiles.items():
        meter.server.max_request = max(meter.server.max_request, profile.max_request)
        for route in configured[name]["routes"]:
            router.routes[route] = name, profile
    return profiles
