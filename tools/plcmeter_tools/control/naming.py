"""Finding an attribute by its names. The model's own `get` and `set` know no class.

A clone may have two classes under one code, and its recorded attributes have only numbers.
"""

import copy
from typing import NamedTuple

from plcmeter import verbs
from plcmeter.checking import ConfigError, expected, integer
from plcmeter.cosem import notation
from plcmeter.cosem.model import NAME, CosemObject, Model

from ..explain import cosem


class Where(NamedTuple):
    obis: str
    attribute: int | str = 2
    sap: int = 1
    class_id: int | None = None  # By default, the first object with that code is meant.


def alone(obj: CosemObject) -> Model:
    """Its model, but that no other object can be found there."""
    model, device = copy.copy(obj.model), copy.copy(obj.device)
    model.devices, device.objects = {device.sap: device}, [obj]
    return model


def attribute_name(obj: CosemObject, number: int) -> str:
    own = str(obj.ATTRIBUTES[number - 2][NAME]) if number > 1 else "logical_name"
    return (own.isdigit() and cosem.attribute_name(obj.class_id, number)) or own


def find(model: Model, where: Where) -> tuple[CosemObject, int]:
    name = notation.obis(where.obis)
    obj = notation.device_of(model, where.sap).find(name, where.class_id)
    if not obj:
        of_class = f" of class {where.class_id}" * (where.class_id is not None)
        raise ValueError(f"there is no object {notation.obis_text(name)}{of_class}")
    names = [attribute_name(obj, i).lower() for i in range(1, obj.attribute_count + 1)]
    if str(where.attribute).lower() in names:
        return obj, names.index(str(where.attribute).lower()) + 1
    try:
        return obj, integer(1, len(names))(where.attribute)
    except ConfigError:
        what = f"an attribute from 1 to {len(names)}, or one of {', '.join(names)}"
        raise expected(what, where.attribute) from None


def scaler_unit(obj: CosemObject, attribute: int) -> tuple[int, int] | None:
    if obj.device.find(obj.logical_name) is not obj:
        model, obj = alone(obj), copy.copy(obj)
        obj.model = model
    return verbs.scaler_unit(obj, attribute)
