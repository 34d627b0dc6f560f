"""Seeded mock catalogues with known clustering."""

from .points import Thomas, Uniform
from .regions import Box, SkyPatch

__all__ = ["Box", "SkyPatch", "Thomas", "Uniform"]
