"""The VDE-handler: a VDE with the services that its objects allow."""

from micropython import const

from . import support, terms, variables
from .context import Context
from .objects import Vde

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...cosem.model import LogicalDevice
    from ...interfaces import Settings
    from .context import Service


class Handler(Vde):
    def __init__(self, device: "LogicalDevice", settings: "Settings") -> None:
        super().__init__(device, settings)
        if not self.data_set:
            self.offered &= ~(terms.GET_DATA_SET_ATTRIBUTE | terms.LOAD | terms.UPLOAD)
        if settings["tasks"]:
            from . import tasks

            tasks.install(self, settings["tasks"])
        else:
            self.offered &= ~(
                terms.GET_TI_ATTRIBUTE | terms.START | terms.STOP_RESUME | terms.MAKE_USABLE
            )

    def sibling(self, device: "LogicalDevice", vaas: "list[Settings]") -> "Handler":
        """Another VDE of the same equipment, with nothing but named variables."""
        settings = dict(self.settings)
        settings.update({"vaas": vaas, "lists": (), "boxes": (), "tasks": (), "data_set": None})
        settings.update({"status": terms.READY, "conformance": 0xFFFF})
        return Handler(device, settings)

    def open(self, name: int, limit: int = 0, authenticated: bool = False) -> Context:
        """A DLMS context that awaits its Initiate. `limit` is the carrier's PDU size, or 0."""
        return Context(self, _service, name, limit, authenticated)


def _service(tag: int) -> "Service":
    """Those that are seldom used are loaded at their first request."""
    service = variables.SERVICES.get(tag) or support.SERVICES.get(tag)
    if service:
        return service
    if tag == terms.GET_VARIABLE_ATTRIBUTE_REQUEST:
        from . import attributes

        return attributes.get_variable_attribute
    if terms.GET_TI_ATTRIBUTE_REQUEST <= tag <= terms.MAKE_USABLE_REQUEST:
        from . import tasks

        return tasks.SERVICES[tag]
    from . import loading

    return loading.SERVICES[tag]
