"""The path by which a class of your own imports the A-XDR types (docs/objects.md)."""

from ..codec.axdr import *  # noqa: F403
