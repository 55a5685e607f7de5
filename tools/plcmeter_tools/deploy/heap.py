"""An estimate of the heap that a running meter holds. docs/performance.md says how good it is."""

from collections.abc import Iterable

from .pages import Contents

# In bytes, from a census of the emulated Pico's heap.
_MODULE = 250
_NAME = 7  # its place in a pool. The pools have 20 places, then 40, and so on.
_OWN_NAMES = 0.96  # the share that MicroPython does not have already
_FUNCTION = 50  # with its share of its class and of its dictionary
_CONSTANT = 27
_OBJECT = 230
_METER = 9000  # the server, the store and the runner
_RECEIVER = 9000  # besides the driver's buffers

# What start-up and a long reply need on top. With less, the meter does not start or cannot answer.
WORKING = 16000


def held(modules: Iterable[Contents], in_place: bool, objects: int, buffers: int) -> int:
    """`buffers` are the driver's bytes, or 0 for a meter that is not on the line."""
    total = _METER + _OBJECT * objects + (buffers and buffers + _RECEIVER)
    names: set[bytes] = set()
    for module in modules:
        names.update(module.names)
        total += _MODULE + 2 * module.references + _FUNCTION * len(module.bytecode)
        total += _CONSTANT * module.objects
        if in_place:
            total += module.machine_code
        else:  # An ESP32 keeps machine code outside the heap.
            total += sum(map(len, module.bytecode + module.texts))
    places = 20
    while places < _OWN_NAMES * len(names):
        places = 2 * places + 20
    return total + _NAME * places + int(_OWN_NAMES * sum(map(len, names)))
