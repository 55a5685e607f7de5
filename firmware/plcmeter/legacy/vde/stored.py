"""What the VDE keeps in the store. It changes with the objects' values, or not at all."""

from micropython import const

from ...cosem.model import STATE, CosemObject

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...cosem.model import LogicalDevice
    from ...interfaces import Json, Settings

_VERSION = const(1)


class Stored(CosemObject):
    """An object that is no part of the logical device, so DLMS/COSEM clients never see it."""

    def __init__(self, device: "LogicalDevice", label: str, state: "Settings") -> None:
        super().__init__(bytes(6))
        self.device = device
        self.model = device.model
        self._label = label
        self.restore()
        self.values[STATE] = self.values.get(STATE) or dict(state, version=_VERSION)
        if self.values[STATE].get("version") != _VERSION:
            raise ValueError("the stored %s needs a newer plcmeter" % self.key())

    def key(self) -> str:
        return "vde.%d.%s" % (self.device.sap, self._label)

    def state(self, key: str) -> "Json":
        return self.values[STATE][key]

    def keep(self, **changes: "Json") -> None:
        """Part of a change."""
        self.put(STATE, dict(self.values[STATE], **changes))
