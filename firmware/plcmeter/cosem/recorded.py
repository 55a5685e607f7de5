"""An object of any class and version, served from the attributes that were recorded."""

from micropython import const

from ..codec.axdr import ARRAY, NULL
from .class_ids import PROFILE_GENERIC
from .model import OBJECT_UNAVAILABLE, TYPE_UNMATCHED, VALUE, AccessError, CosemObject, ensure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Data, Encoded, Who
    from .profile import ProfileGeneric

CURRENT_ASSOCIATION = const(b"\0\0\x28\0\0\xff")
_MAX_SIZE = const(2048)  # of a written value, which stays in RAM


class Recorded(CosemObject):
    """The configuration gives each its own class_id, version, ATTRIBUTES and METHODS.

    Code that needs a class's behaviour tests `type(obj).class_id`, which is 0 here.
    """

    METHOD_OFFSET = 0x400  # No short name reaches this far.
    refused: "dict[int, int]"  # the data-access-result, by attribute
    reach = 8

    def span(self) -> int:
        return self.reach

    def read(self, who: "Who", attribute: int) -> "Encoded":
        if attribute not in self.values:
            raise AccessError(self.refused.get(attribute, OBJECT_UNAVAILABLE), "not recorded")
        return self.values[attribute]  # type: ignore[no-any-return]

    def select(self, who: "Who", attribute: int, selector: int, parameters: bytes) -> "Encoded":
        if self.class_id != PROFILE_GENERIC or self.values.get(VALUE, b"\0")[0] != ARRAY:
            return super().select(who, attribute, selector, parameters)
        return self._profile().select(who, attribute, selector, parameters)

    def sort_key(self, encoded: bytes) -> "Data":
        """As a profile's, for the quirks of ranges."""
        return self._profile().sort_key(encoded)

    def _profile(self) -> "ProfileGeneric":
        from .profile import ProfileGeneric

        profile = ProfileGeneric(self.logical_name)
        profile.model, profile.device, profile.values = self.model, self.device, self.values
        return profile

    def write(self, who: "Who", attribute: int, encoded: bytes) -> None:
        if who and self.values.get(attribute, b"\0")[0] not in (NULL, encoded[0]):
            raise AccessError(TYPE_UNMATCHED, "it has another type")
        ensure(len(encoded) <= _MAX_SIZE, "too long")
        self.put(attribute, encoded)
