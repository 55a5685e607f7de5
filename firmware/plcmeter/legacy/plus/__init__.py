"""IEC 62056-51: Transport+ and Application+ before the VDE. See docs/legacy-plus.md."""

from micropython import const

from ..vde import terms
from .link import Link
from .management import MANAGEMENT, Device, Management
from .security import Generator
from .transport import HEADER

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...dlms.interfaces import Channel
    from ...interfaces import Settings
    from ..vde.handler import Handler

# These may hold a key or a password.
_SECRET = terms.CONFIRMED_SERVICE_REQUEST, terms.INITIATE_REQUEST, terms.WRITE_REQUEST


class Profile:
    """What all link connections share."""

    def __init__(self, vde: "Handler", settings: "Settings") -> None:
        self.settings = settings
        self.trace = vde.trace
        self.max_request: int = settings["buffer_pool"] + HEADER
        self.generator = Generator(vde.model.env.random)
        self.links: list[Link] = []
        self.dtsap: int = settings["dtsap"]
        self.serial_number: bytes = vde.serial_number
        names = [entry["name"] for entry in settings["client_types"]]
        self.vaas = [vde.vaas[name] for name in names]
        self.management = Management(settings, self.serial_number)
        device = Device(vde.model, MANAGEMENT)
        device.add(self.management)
        # CallingIdentifierList decides who gets in. Whoever does is a manager there.
        managers = [{"name": name, "role": "manager"} for name in names]
        self.vdes = {MANAGEMENT: vde.sibling(device, managers), self.dtsap: vde}

    def exposed(self) -> "list[str]":
        """A key that a client has stored wins over the configured one."""
        keys = [key.hex() for _, key in [self.management.secret(vaa.name) for vaa in self.vaas]]
        return ["Application+ key"] * ("0123456789abcdef" in keys)

    def open(self, channel: "Channel", client: int) -> Link:
        self.links.append(Link(self, channel, client))
        return self.links[-1]

    def awaits(self, number: bytes) -> bool:
        """Whether this is an open challenge. To cipher it would be to answer it for the client."""
        for link in self.links:
            for controller in link.controllers.values():
                if controller.challenge == number:
                    return True
        return False

    def log(self, event: str, pdu: bytes) -> None:
        """Trace a DLMS PDU, unmasked."""
        self.trace.log("vde", event, None if pdu[0] in _SECRET else pdu, "DLMS PDU %d", pdu[0])
