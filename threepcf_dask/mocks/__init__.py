"""Seeded mock catalogues with known clustering. A model samples a region: `Thomas(1e-4, 5).sample(Box(300), 1e-3)`."""

from .expectation import thomas_expectation
from .fields import Gaussian, Lognormal
from .points import Tetrahedra, Thomas, Uniform
from .power import linear_power, write_power
from .power_file import read_power
from .regions import Box, SkyPatch
from .tracers import sample_tracers
from .writing import write_mocks

__all__ = [
    "Box",
    "Gaussian",
    "Lognormal",
    "SkyPatch",
    "Tetrahedra",
    "Thomas",
    "Uniform",
    "linear_power",
    "read_power",
    "sample_tracers",
    "thomas_expectation",
    "write_mocks",
    "write_power",
]
