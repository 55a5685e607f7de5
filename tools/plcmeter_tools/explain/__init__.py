"""Frames and APDUs, explained field by field."""

from .layers import LAYERS, MAX_SIZE, explain
from .render import render
from .tree import Explanation, Field, Keys, Problem

__all__ = ["LAYERS", "MAX_SIZE", "Explanation", "Field", "Keys", "Problem", "explain", "render"]
