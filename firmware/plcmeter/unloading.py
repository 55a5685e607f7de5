"""Gives a board back the heap of code that has done its work."""

import sys


def unload(name: str) -> None:
    parent, _, child = name.rpartition(".")
    if sys.modules.pop(name, None) and hasattr(sys.modules.get(parent), child):
        setattr(sys.modules[parent], child, None)  # Deleting alone leaves it reachable.
        delattr(sys.modules[parent], child)
