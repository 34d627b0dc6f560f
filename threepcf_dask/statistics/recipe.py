"""What a run counts: the part of the configuration that the partial counts depend on."""

from dataclasses import asdict, dataclass
from typing import Any

from ..binning import Binning, Sides
from ..config.run import Config, Measurement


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
        precision = "double" if config.beyond_mixed else config.precision
        has_pairs = not has_randoms or (config.binning.single and config.reduced)
        return cls(
            config.binning, config.method, config.counted_ell_max, precision, config.box,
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


def recipe_of(config: Config) -> Recipe:
    return Recipe.of(config, config.randoms is not None, config.reuse_rrr is not None)
