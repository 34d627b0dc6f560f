"""What a run counts: the part of the configuration that the partial counts depend on."""

import logging
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..binning import Binning, Sides
from ..config.run import Measurement
from ..kernels import MAX_ELL_MIXED

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recipe:
    binning: Binning
    method: str
    ell_max: int  # 0 for direct counts
    precision: str
    box: Sides | None
    has_randoms: bool
    has_pairs: bool  # a fine histogram of pairs out to the longest third side
    regions: int
    reuses_rrr: bool

    @classmethod
    def of(cls, config: Measurement, has_randoms: bool, reuses_rrr: bool = False) -> "Recipe":
        shd = config.method == "shd"
        precision = config.precision if shd and config.ell_max <= MAX_ELL_MIXED else "double"
        has_pairs = not has_randoms or (config.binning.single and config.reduced)
        return cls(
            config.binning, config.method, config.ell_max if shd else 0, precision, config.box,
            has_randoms, has_pairs, config.regions, reuses_rrr,
        )  # fmt: skip

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Recipe":
        bins = stored["binning"]
        shells = tuple((low, high) for low, high in bins["shells"])
        binning = Binning(shells, tuple(bins["third_edges"]), bins["parametrisation"], bins["single"])
        return cls(**{**stored, "binning": binning, "box": stored["box"] and tuple(stored["box"])})

    @property
    def reach(self) -> float:
        """How far from a primary any kernel looks."""
        return self.binning.longest_third_side if self.has_pairs else self.binning.r_max

    @property
    def each_triangle_once(self) -> bool:
        """Regions need each triplet with its own primary, so they count a triangle from every vertex."""
        return self.method == "direct" and not self.binning.single and self.regions == 1

    def arrays(self) -> dict[str, tuple[int, ...]]:
        """The names and shapes of the counts of one task."""
        shells = len(self.binning.shells)
        triplets = (self.ell_max + 1, shells, shells)
        if self.method == "direct":
            triplets = (shells, shells, len(self.binning.third_edges) - 1)
        shapes: dict[str, tuple[int, ...]] = {"nnn": triplets, "nn": (shells,)}
        if self.has_randoms:
            shapes |= {"rr": (shells,)} if self.reuses_rrr else {"rrr": triplets, "rr": (shells,)}
        if self.has_pairs:
            bins = len(self.binning.pair_edges()) - 1
            shapes["pair_nn"] = (bins,)
            shapes |= {"pair_rr": (bins,)} if self.has_randoms else {"pair_moments": (2, bins), "coincident": ()}
        return shapes

    def values_per_task(self) -> int:
        return sum(int(np.prod(shape)) for shape in self.arrays().values())


def explain_precision(config: Measurement, recipe: Recipe) -> None:
    if config.precision != recipe.precision:
        limit = f"above ell_max {MAX_ELL_MIXED}" if recipe.method == "shd" else "for direct counts"
        log.warning("precision: mixed is not offered %s, so this run uses double", limit)
