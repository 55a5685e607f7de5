"""The default meter's objects, written as a configuration would write them."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


def default_objects(title: bytes) -> "list[dict[str, Any]]":
    return [
        {"class": "clock", "obis": "0-0:1.0.0.255", "short_name": 0x1C80},
        {"class": "data", "obis": "0-0:42.0.0.255", "public": True, "value": b"MMM0000012345678"},
        {"class": "register", "obis": "1-0:1.8.0.255", "scaler_unit": [0, 30]},
    ]
