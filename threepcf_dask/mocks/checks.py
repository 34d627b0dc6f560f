"""Refusals that the generators share."""

import math
from collections.abc import Sequence
from typing import Any

from ..config.quantities import in_mpc_h
from ..errors import InputError

MAX_POINTS = 200_000_000
MAX_CELLS = 640**3


def require_positive(**values: float) -> None:
    for name, value in values.items():
        if not (math.isfinite(value) and value > 0):
            raise InputError(f"{name} must be a positive number, not {value!r}")


def positive(value: Any, name: str, power: int) -> float:
    """A number or a quantity, as a number of (Mpc/h)^power."""
    number = in_mpc_h(value, name, power)
    require_positive(**{name: number})
    return number


def require_room(points: float) -> None:
    """A mock is made in memory, at 24 bytes a point and a few copies."""
    if not points <= MAX_POINTS:
        raise InputError(
            f"this mock needs {points:.3g} points in memory, and the limit is {MAX_POINTS:.3g}. "
            "Lower the density or the volume"
        )


def require_shared(models: Sequence[Any], *names: str) -> None:
    """Tracers of one field have the same kind of model, and these parameters in common."""
    if len({type(model) for model in models}) > 1 or any(
        len({getattr(model, name) for model in models}) > 1 for name in names
    ):
        raise InputError(f"tracers of one field need the same {' and '.join(['kind of model', *names])}")
