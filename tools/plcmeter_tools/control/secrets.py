"""Which attributes are never shown. Keys are no attributes, so nothing here can reach them."""

from collections.abc import Iterator

from plcmeter.cosem.class_ids import ASSOCIATION_LN, GPRS_SETUP, LOCAL_PORT_SETUP
from plcmeter.cosem.model import MODE, WRITE, AccessError, CosemObject, Model

# By class, so that they hold for the objects of a clone too: the secret, passwords and the PIN.
SECRETS = {ASSOCIATION_LN: (7,), LOCAL_PORT_SETUP: (7, 8, 9), GPRS_SETUP: (3,)}


def is_secret(obj: CosemObject, attribute: int) -> bool:
    """One of the standard's, or whatever a user's class lets clients write but not read."""
    if not 2 <= attribute <= obj.attribute_count:
        return False
    write_only = obj.ATTRIBUTES[attribute - 2][MODE] == WRITE
    return write_only or attribute in SECRETS.get(obj.class_id, ())


class Mask:
    """Hides the secrets that a configuration lets clients read, in a trace's hex."""

    def __init__(self, model: Model) -> None:
        self._attributes = [
            (obj, attribute)
            for device in model.devices.values()
            for obj in device.objects
            for attribute in range(2, obj.attribute_count + 1)
            if is_secret(obj, attribute)
        ]
        self._known: set[str] = set()  # A profile may still hold a former one.

    def _present(self) -> Iterator[str]:
        for obj, attribute in self._attributes:
            try:
                encoded = obj.read(None, attribute)
            except AccessError:
                continue
            if isinstance(encoded, bytes) and any(encoded[1:]):
                yield encoded.hex().upper()

    def apply(self, digits: str) -> str:
        self._known.update(self._present())
        for secret in self._known:
            start = digits.find(secret)
            while start >= 0:
                if start % 2 == 0:
                    kept = 4 if secret[:2] in ("09", "0A", "0C") else 2  # the tag, and a length
                    end = start + len(secret)
                    digits = digits[: start + kept] + "X" * (len(secret) - kept) + digits[end:]
                start = digits.find(secret, start + 1)
        return digits
