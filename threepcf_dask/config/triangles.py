"""The `triangles` section: which shells and triangle bins to measure."""

from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..binning import Binning, Names, Parametrisation
from ..limits import MAX_SHELLS, MAX_THIRD_BINS
from .section import Integer, Number, Section


def _check_edges(name: str, edges: tuple[float, ...], low: float = 0.0, high: float = np.inf) -> None:
    if len(edges) < 2 or any(a >= b for a, b in pairwise(edges)):
        raise ValueError(f"{name} must be two or more strictly increasing values, not {list(edges)}")
    if edges[0] < low or edges[-1] > high:
        allowed = f"at least {low:g}" if high == np.inf else f"from {low:g} to {high:.17g}"
        raise ValueError(f"{name} must be {allowed}, not {list(edges)}")


class Shells(Section):
    """Touching shells, as `min`, `max` and `bins`, or as `edges`."""

    min: Number | None = None
    max: Number | None = None
    bins: Annotated[Integer, Field(ge=1, le=MAX_SHELLS)] | None = None
    spacing: Literal["linear", "log"] = "linear"
    edges: Annotated[tuple[Number, ...], Field(max_length=MAX_SHELLS + 1)] | None = None

    @classmethod
    def long_form(cls, given: Any) -> Any:
        return {"edges": list(given)} if isinstance(given, list | tuple | np.ndarray) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_edges("the shell edges", self.values())
        return self

    def values(self) -> tuple[float, ...]:
        if self.edges is not None and (self.min, self.max, self.bins, self.spacing) == (None, None, None, "linear"):
            return self.edges
        if self.edges is not None or self.min is None or self.max is None or self.bins is None:
            raise ValueError("give either min, max and bins, or edges alone")
        _check_edges("min and max", (self.min, self.max))
        if self.spacing == "linear":
            return tuple(np.linspace(self.min, self.max, self.bins + 1).tolist())
        if self.min == 0:
            raise ValueError("spacing: log needs min above 0")
        # Powers differ in the last bit between processors, and a run must resume on any of them.
        inner = np.geomspace(self.min, self.max, self.bins + 1)[1:-1]
        return (self.min, *(float(f"{edge:.12g}") for edge in inner), self.max)


class Triangles(Section):
    """All configurations (`r`), or a single one (`r12` and `r13`)."""

    r: Shells | None = None
    r12: tuple[Number, Number] | None = None
    r13: tuple[Number, Number] | None = None
    parametrisation: Parametrisation | None = None
    bins: Annotated[Integer, Field(ge=1, le=MAX_THIRD_BINS)] | None = None
    edges: Annotated[tuple[Number, ...], Field(max_length=MAX_THIRD_BINS + 1)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not len(self.binning().triangle_bins()):
            raise ValueError("no triangle closes with these shells and third-side edges")
        return self

    def binning(self, vertices: Names | None = None) -> Binning:
        if self.r is not None:
            if self.r12 or self.r13 or self.bins or self.edges or self.parametrisation not in (None, "side"):
                raise ValueError(
                    "r measures all configurations, binned by side: r12, r13, bins, edges and "
                    "an angular parametrisation belong to a single configuration. Remove one or the other"
                )
            return Binning.all_configurations(self.r.values(), vertices)
        if self.r12 is None or self.r13 is None:
            raise ValueError("give r for all configurations, or both r12 and r13 for a single one")
        _check_edges("r12", self.r12)
        _check_edges("r13", self.r13)
        inner, outer = sorted([self.r12, self.r13])
        parametrisation = self.parametrisation or "costheta"
        whole = {
            "costheta": (-1.0, 1.0),
            "theta": (0.0, np.pi),
            "side": (max(outer[0] - inner[1], 0.0), inner[1] + outer[1]),
        }[parametrisation]
        if self.edges is None:
            edges = tuple(np.linspace(*whole, (self.bins or 20) + 1).tolist())
        elif self.bins is not None:
            raise ValueError("give bins or edges, not both")
        else:
            edges = self.edges
            _check_edges(f"edges in {parametrisation}", edges, *(() if parametrisation == "side" else whole))
        binning = Binning((inner, outer), edges, parametrisation, True, vertices)
        return replace(binning, shells=(self.r12, self.r13)) if binning.ordered else binning
