"""A recorded Association LN that stands for one of the meter's clients."""

from micropython import const

from ..cosem.model import OBJECT_UNAVAILABLE, AccessError
from ..cosem.recorded import CURRENT_ASSOCIATION, Recorded
from .association_objects import OBJECT_LIST, AssociationLn

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..cosem.interfaces import Encoded, Who

_SECRET = const(7)
_CHANGE_SECRET = const(2)  # a method


class RecordedAssociation(Recorded):
    """The client's real association gives what was not recorded, and takes a new secret."""

    client = 0

    def _real(self) -> AssociationLn:
        current = self.device.find(CURRENT_ASSOCIATION)
        if not isinstance(current, AssociationLn):
            raise AccessError(OBJECT_UNAVAILABLE, "no client has logical names")
        real = type(current)(self.logical_name)
        real.model, real.device, real.server = self.model, self.device, current.server
        real.account = current.server.account(self.client, self.device.sap)
        if not real.account:
            raise AccessError(OBJECT_UNAVAILABLE, "there is no client %d" % self.client)
        return real

    def read(self, who: "Who", attribute: int) -> "Encoded":
        if attribute not in self.values and attribute not in self.refused:
            real = self._real()
            if attribute <= real.attribute_count:
                return real.read(who, attribute)
        return super().read(who, attribute)

    def selectors(self, attribute: int) -> "tuple[int, ...]":
        return AssociationLn.SELECTORS if attribute == OBJECT_LIST else ()

    def select(self, who: "Who", attribute: int, selector: int, parameters: bytes) -> "Encoded":
        return self._real().select(who, attribute, selector, parameters)

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        if attribute == _SECRET:
            self._real().write(who, attribute, encoded)
        else:
            super().write(who, attribute, encoded)

    def invoke(self, who: "Who", method: int, encoded: bytes | None) -> bytes | None:
        if method == _CHANGE_SECRET:
            return self._real().invoke(who, method, encoded)
        return super().invoke(who, method, encoded)
