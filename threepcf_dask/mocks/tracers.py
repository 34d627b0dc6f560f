"""Several tracers of one field."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from .checks import positive
from .fields import GriddedField
from .points import Thomas, Uniform
from .regions import Region
from .tetrahedra import Tetrahedra

Model = Uniform | Thomas | GriddedField | Tetrahedra


def densities_of(models: Mapping[str, Model], density: float | Mapping[str, float]) -> list[float]:
    if not models or (isinstance(density, Mapping) and density.keys() != models.keys()):
        raise InputError("give a model for each tracer by name, and one density or a density for each of those names")
    return [positive(density[name] if isinstance(density, Mapping) else density, "density", -3) for name in models]


def sample_tracers(
    models: Mapping[str, Model], region: Region, density: float | Mapping[str, float], seed: Any = 0
) -> dict[str, np.ndarray]:
    """Each tracer's positions [point, xyz] in Mpc/h. `density` is one for all, or each one's by name.

    Thomas models share their parents, and fields their phases. Given those, the tracers' points are independent.
    """
    densities = densities_of(models, density)
    alike: list[Any] = list(models.values())
    return dict(zip(models, alike[0]._with_tracers(alike, region, densities, seed), strict=True))


def in_redshift_space(model: Model) -> bool:
    return (
        bool(model.beta or model.dispersion) if isinstance(model, GriddedField) else getattr(model, "stretch", 1) != 1
    )
