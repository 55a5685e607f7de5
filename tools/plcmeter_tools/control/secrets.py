"""Which attributes are never shown. The meter's own keys are no attributes, so none has them."""

import re
from collections.abc import Iterator

from plcmeter.cosem.class_ids import (
    ASSOCIATION_LN,
    G3_MAC_SETUP,
    GPRS_SETUP,
    LOCAL_PORT_SETUP,
    NTP_SETUP,
    PPP_SETUP,
    SMTP_SETUP,
    ZIGBEE_STARTUP,
)
from plcmeter.cosem.model import MODE, WRITE, AccessError, CosemObject, Model
from plcmeter.cosem.notation import obis_text
from plcmeter.interfaces import Json

# By class, so that they hold for the objects of a clone too.
SECRETS = {
    ASSOCIATION_LN: (7,),
    LOCAL_PORT_SETUP: (7, 8, 9),
    PPP_SETUP: (5,),  # PPP_authentication
    GPRS_SETUP: (3,),
    SMTP_SETUP: (4,),  # login_password
    G3_MAC_SETUP: (5,),  # mac_key_table
    NTP_SETUP: (6, 7),  # authentication_keys and client_key
    ZIGBEE_STARTUP: (10, 11),  # link_key and network_key
}
_STRINGS = "09", "0A", "0C"


def is_secret(obj: CosemObject, attribute: int) -> bool:
    """One of the standard's, or whatever a user's class lets clients write but not read."""
    if not 2 <= attribute <= obj.attribute_count:
        return False
    write_only = obj.ATTRIBUTES[attribute - 2][MODE] == WRITE
    return write_only or attribute in SECRETS.get(obj.class_id, ())


def _hide(digits: str, start: int, end: int | None = None) -> str:
    return digits[:start] + "X" * len(digits[start:end]) + (digits[end:] if end else "")


def _places(digits: str, part: str) -> list[int]:
    """Where these bytes begin, in hex."""
    return [
        found.start() for found in re.finditer(f"(?={part})", digits) if found.start() % 2 == 0
    ]


class Mask:
    """Hides what the meter's own trace would show of those: any that a client may read, and any
    that it writes to a class which the firmware does not know."""

    def __init__(self, model: Model) -> None:
        self._attributes = [
            (obj, attribute)
            for device in model.devices.values()
            for obj in device.objects
            for attribute in range(2, obj.attribute_count + 1)
            if is_secret(obj, attribute)
        ]
        pairs = self._attributes
        self._writes = tuple(f"write {obis_text(obj.logical_name)}/{i}" for obj, i in pairs)
        # How a request names them, by its tag: a SET, a Write and an UnconfirmedWrite.
        logical = [f"{o.class_id:04X}{o.logical_name.hex().upper()}{i:02X}" for o, i in pairs]
        short = [f"02{obj.short_name + 8 * (i - 1):04X}" for obj, i in pairs]
        self._names = {"C1": logical, "06": short, "16": short}
        self._known: set[str] = set()  # A profile may still hold a former one.
        self._rests: dict[int, list[str]] = {}  # of those that a link's last block has begun

    def _present(self) -> Iterator[str]:
        for obj, attribute in self._attributes:
            try:
                encoded = obj.read(None, attribute)
            except AccessError:
                continue
            if isinstance(encoded, bytes) and any(encoded[1:]):
                yield encoded.hex().upper()

    def apply(self, record: dict[str, Json]) -> dict[str, Json]:
        if "data" not in record and "wire" not in record:
            return record
        self._known.update(self._present())
        if "data" in record:
            data = record["data"]
            written = record["text"].endswith(self._writes)
            return record | {"data": _hide(data, 0) if written else self._without_known(data)}
        key = "plain" if "plain" in record else "wire"
        apdu = record[key]
        masked = self._without_known(apdu)
        if record["event"] == "rx":
            for name in self._names.get(apdu[:2], ()):
                for start in _places(apdu, name):
                    masked = _hide(masked, start + len(name))
        else:
            masked = self._across_blocks(record["link"], masked)
        # If it is only authenticated, its tag would let anyone try out passwords.
        start = record["wire"].find(apdu)
        if key == "plain" and masked != apdu and start >= 0:
            wire = _hide(record["wire"], start)
            record = record | {"wire": wire[:start] + masked + wire[start + len(masked) :]}
        return record | {key: masked}

    def _without_known(self, digits: str) -> str:
        for secret in self._known:
            for start in _places(digits, secret):
                kept = 4 if secret[:2] in _STRINGS else 2  # the tag, and a length
                digits = _hide(digits, start + kept, start + len(secret))
        return digits

    def _across_blocks(self, link: int, digits: str) -> str:
        """A reply may end within a secret, which the next then goes on with."""
        masked, rests = digits, []
        for rest in self._rests.pop(link, ()):
            for start in _places(digits, rest):
                masked = _hide(masked, start, start + len(rest))
            for size in range(2, len(rest), 2):
                if digits.endswith(rest[:size]):
                    masked = _hide(masked, len(digits) - size)
                    rests.append(rest[size:])
        for secret in self._known if _is_unfinished(digits) else ():
            for size in range(2, len(secret), 2):
                if digits.endswith(secret[:size]):
                    masked = _hide(masked, len(digits) - size + 2)
                    rests.append(secret[size:])
        if rests:
            self._rests[link] = rests
        return masked


def _is_unfinished(apdu: str) -> bool:
    """Whether it is a block that is not the last, of a GET, of a Read or of general blocks."""
    return bool(re.match("C402..00|0C010200|E0[0-7]", apdu))
