"""Frames and APDUs, explained field by field."""

from .application import PROFILES
from .layers import LAYERS, MAX_SIZE, explain, explain_joined
from .readings import readings
from .render import render, summary
from .tree import Explanation, Field, Keys, Piece, Problem

__all__ = [
    "LAYERS",
    "MAX_SIZE",
    "PROFILES",
    "Explanation",
    "Field",
    "Keys",
    "Piece",
    "Problem",
    "explain",
    "explain_joined",
    "readings",
    "render",
    "summary",
]
