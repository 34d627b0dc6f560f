"""What a run counts: the part of the configuration that the partial counts depend on.

The names of the fields here are part of the stored format.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from .binning import Binning, Sides, frozen
from .config.measurement import Measurement
from .config.run import Config

_LATER = {"parts": 1, "slices": 0, "thinning": 0} | dict.fromkeys(("mesh", "statistic", "sight", "owners", "vertices"))
# Random primaries that are enough for RNN. Their noise adds about (1 + n P) over their number to a variance.
_ENOUGH_FOR_RNN = 10_000


@dataclass(frozen=True)
class Mesh:
    """The choices for `window: mesh`. A stratum is a few nearby randoms, one of which stands for them all."""

    cell: float | None  # None where a mesh cannot help, so that every shell is exact
    stratum: float  # randoms for each primary
    one_in: int  # one random in this many is held out of the mesh, and the others are thinned as much for the probes
    probe_stratum: float  # held-out randoms for each probe
    slices: int = 0  # to a cell, in which the bias follows xi near the primary. Format 2 had none.


@dataclass(frozen=True)
class Recipe:
    binning: Binning
    method: str
    ell_max: int  # 0 for direct counts
    precision: str
    box: Sides | None
    has_randoms: bool
    has_pairs: bool  # a histogram of the third side's pairs
    regions: int
    reuses_rrr: bool
    mesh: Mesh | None = None  # the plan chooses it, from the catalogues
    parts: int = 1  # of all tracers together
    statistic: str | None = None  # None for the isotropic 3PCF
    sight: str | None = None
    owners: tuple[str, ...] | None = None  # in a cross-correlation, the tracer of each part
    thinning: int = 0  # with regions, RNN is counted around one random primary in so many. Before format 5 it was not.

    @classmethod
    def of(cls, config: Measurement, has_randoms: bool, reuses_rrr: bool = False) -> "Recipe":
        precision = "double" if config.beyond_mixed else config.precision
        has_pairs = not has_randoms or (config.reduced and (config.binning.single or config.binning.own_third_pairs))
        return cls(
            config.binning, config.method, config.counted_ell_max, precision, config.box,
            has_randoms, has_pairs, config.regions, reuses_rrr, statistic=config.statistic, sight=config.sight,
            thinning=int(config.regions > 1),
        )  # fmt: skip

    def to_json(self) -> dict[str, Any]:
        """Keys that format 1 lacks are left out at their defaults."""

        def without_defaults(items: list[tuple[str, Any]]) -> dict[str, Any]:
            return {key: value for key, value in items if key not in _LATER or value != _LATER[key]}

        return asdict(self, dict_factory=without_defaults)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Recipe":
        binning = Binning.from_json(stored["binning"])
        mesh = Mesh(**stored["mesh"]) if "mesh" in stored else None
        return replace(cls(**{key: frozen(value) for key, value in stored.items()}), binning=binning, mesh=mesh)

    def thinned_for(self, randoms: int) -> "Recipe":
        """With the `thinning` that suits so many randoms of the primary's tracer."""
        primaries = randoms / (self.mesh.stratum if self.mesh else 1)
        return replace(self, thinning=max(int(primaries / _ENOUGH_FOR_RNN), 1)) if self.thinning else self

    @property
    def dtype(self) -> type:
        """Of the arithmetic within a block."""
        return np.float32 if self.precision == "mixed" else np.float64

    @property
    def pairs_in_shells(self) -> bool:
        """Whether the pairs of the third side are wanted in the shells alone."""
        return self.has_randoms and not self.binning.single

    @property
    def reach(self) -> float:
        """How far from a primary any kernel looks."""
        return self.binning.longest_third_side if self.has_pairs and not self.pairs_in_shells else self.binning.r_max

    @property
    def tracers(self) -> tuple[str, ...]:
        """Their names, each once, in the order of the vertices. One tracer alone has an empty name."""
        return tuple(dict.fromkeys(self.binning.vertices or [""]))

    @property
    def vertices(self) -> list[int]:
        """Which of those is at the primary, in shell 12 and in shell 13."""
        return [self.tracers.index(name) for name in self.binning.vertices or [""] * 3]


def recipe_of(config: Config, mesh: Mesh | None = None) -> Recipe:
    recipe = Recipe.of(config, config.has_randoms, config.reuse_rrr is not None)
    owners = tuple(place.tracer for place in config.catalogues) if config.tracers else None
    return replace(recipe, mesh=mesh, parts=len(config.catalogues), owners=owners)
