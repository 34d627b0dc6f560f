"""Several tracers of one field."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from .checks import positive
from .fields import GriddedField
from .points import Tetrahedra, Thomas, Uniform
from .regions import Region

Model = Uniform | Thomas | GriddedField | Tetrahedra


def densities_of(models: Mapping[str, Model], density: float | Mapping[str, float]) -> list[float]:
    if not models or (isinstance(density, Mapping) and density.keys() != models.keys()):
        raise InputError("give a model for each tracer by name, and one density or a density for each of those names")
    return [positive(density[name] if isinstance(density, Mapping) else density, "density", -3) for name in models]


def sample_tracers(
    models: Mapping[str, Model], region: Region, density: float | Mapping[str, float], seed: Any = 0
) -> dict[str, np.ndarray]:
    """Several tracers of one field. Thomas models share their parents, and fields their phases.

    Parameters
    ----------
    models : mapping
        Each tracer's model by name, all of one kind. Given the field, their points are independent.
    region : Box or SkyPatch
        Where the points lie.
    density : float, or one for each name
        In (h/Mpc)^3.
    seed : int or NumPy generator
        The same one gives the same points.

    Returns
    -------
    dict
        Each tracer's positions [point, xyz] in Mpc/h.

    Examples
    --------
    >>> models = {"red": mocks.Thomas(2e-4, width=3), "blue": mocks.Thomas(2e-4, width=6)}
    >>> positions = mocks.sample_tracers(models, mocks.Box(200), density=1e-3)
    """
    densities = densities_of(models, density)
    alike: list[Any] = list(models.values())
    return dict(zip(models, alike[0]._with_tracers(alike, region, densities, seed), strict=True))


def in_redshift_space(model: Model) -> bool:
    return (
        bool(model.beta or model.dispersion) if isinstance(model, GriddedField) else getattr(model, "stretch", 1) != 1
    )
