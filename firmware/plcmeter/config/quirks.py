"""The configuration's "quirks", which are checked and run as faults are."""

from .faults import load, modules

__all__ = ("load", "modules")
