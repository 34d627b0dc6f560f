"""The keys that say what to measure, and the rules that span them."""

from functools import cached_property
from math import comb
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from .. import limits
from ..binning import Binning, Names
from .covariance import Covariance
from .parts import three_names
from .refusals import OF_MEASUREMENT, refuse_pairs
from .section import Integer, Positive, Section
from .triangles import Triangles
from .window import Window

StatisticName = Literal["isotropic", "anisotropic", "fourpoint"]
Method = Literal["shd", "direct"]
LineOfSight = Literal["primary", "x", "y", "z"]
Precision = Literal["double", "mixed"]

FOR_REDSHIFT_SPACE = {"statistic": "anisotropic"}  # the keys that measure it
FOR_HANDEDNESS = {"statistic": "fourpoint"}


class Measurement(Section):
    """What to measure, apart from the catalogues and the machine."""

    triangles: Triangles
    box: tuple[Positive, Positive, Positive] | None = None
    method: Method = "shd"
    ell_max: Annotated[Integer, Field(ge=0, le=limits.MAX_ELL)] = 10
    splits: int | Literal["auto", "files"] = "auto"
    window: Window | None = None  # None for splits, so that their runs store no such key
    seed: Annotated[Integer, Field(ge=0, lt=2**63)] = 0
    precision: Precision = "double"
    reduced: bool = True
    covariance: Covariance | None = None
    chunks: Annotated[Integer, Field(ge=1, le=limits.MAX_TASKS)] | None = None
    # Like `window`, these are None at their defaults.
    statistic: StatisticName | None = None
    line_of_sight: LineOfSight | None = None
    vertices: Names | None = None

    @field_validator("box", mode="before")
    @classmethod
    def _cube(cls, given: Any) -> Any:
        if given is None:
            return None
        sides = list(given) if isinstance(given, list | tuple | np.ndarray) else [given] * 3
        if len(sides) != 3:
            raise ValueError("give one side or three")
        return sides

    @field_validator("splits", mode="before")
    @classmethod
    def _count_or_word(cls, given: Any) -> Any:
        if isinstance(given, bool) or not (given in ("auto", "files") or given in range(1, limits.MAX_SPLITS + 1)):
            raise ValueError(f"give auto, files, or a whole number from 1 to {limits.MAX_SPLITS}, not {given!r}")
        return given

    @field_validator("window")
    @classmethod
    def _only_a_mesh(cls, given: Window | None) -> Window | None:
        return given if given and given.kind == "mesh" else None

    @field_validator("statistic")
    @classmethod
    def _not_the_default(cls, given: str | None) -> str | None:
        return None if given == "isotropic" else given

    @field_validator("vertices", mode="before")
    @classmethod
    def _only_crossed(cls, given: Any) -> Any:
        return None if given is None or len(set(names := three_names(given))) == 1 else names

    @cached_property
    def binning(self) -> Binning:
        return self.triangles.binning(self.vertices)

    @property
    def sight(self) -> str | None:
        """The line of sight, if the counts depend on one. A mesh's bias does, where it is not found from the pairs."""
        if not (self.statistic == "anisotropic" or (self.vertices and self.window)):
            return None
        return self.line_of_sight or (self._axis_of_box() if self.box else "primary")

    def _axis_of_box(self) -> str:
        return "z"

    @property
    def regions(self) -> int:
        """How many regions the counts are kept apart in."""
        return (self.covariance and self.covariance.regions) or 1

    @property
    def gaussian(self) -> Covariance | None:
        """The `covariance`, if it is of that kind."""
        return self.covariance if self.covariance and self.covariance.kind == "gaussian" else None

    @property
    def counted_ell_max(self) -> int:
        """Direct counts take no notice of `ell_max`."""
        return self.ell_max if self.method == "shd" else 0

    @property
    def beyond_mixed(self) -> str | None:
        """Where mixed precision is not offered, if this measurement is there."""
        if self.method == "direct":
            return "for direct counts"
        return f"above ell_max {limits.MAX_ELL_MIXED}" if self.ell_max > limits.MAX_ELL_MIXED else None

    @cached_property
    def table_rows(self) -> dict[str, int]:
        """Of each table that the run makes. Those of pairs may have fewer."""
        binning, size = self.binning, self.ell_max + 1
        pairs, shells, triangles = len(binning.shell_pairs()), len(binning.shells), len(binning.triangle_bins())
        sides = shells * len(set(binning.vertices or [""])) + triangles * binning.single
        rows = {"triangles": triangles, "xi": sides} | ({"multipoles": pairs * size} if self.method == "shd" else {})
        if self.statistic == "anisotropic":
            labels = sum(n * n for n in range(size + 1))
            rows |= {"anisotropic": pairs * labels, "xi_multipoles": shells * size * (1 + binning.ordered)}
        if self.statistic == "fourpoint":
            rows["fourpoint"] = comb(shells, 3) * (size**3 + size) // 2
        return rows

    @property
    def output_rows(self) -> int:
        """The rows of the longest isotropic table."""
        return max(self.table_rows.get("multipoles", 0), self.table_rows["triangles"])

    @property
    def anisotropic_rows(self) -> int:
        return self.table_rows.get("anisotropic", 0)

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.box and self.binning.r_max > min(self.box) / 2:
            raise ValueError(
                f"the largest shell ends at {self.binning.r_max:g} Mpc/h, beyond half the shortest side of the box "
                f"({min(self.box) / 2:g}). Use smaller shells"
            )
        if self.method == "direct" and len(self.binning.shells) > limits.MAX_DIRECT_SHELLS:
            raise ValueError(
                f"the limit for method: direct is {limits.MAX_DIRECT_SHELLS} shells. Use fewer, or method: shd"
            )
        self._limit_rows(with_covariance=bool(self.covariance))
        return self

    @model_validator(mode="after")
    def _check_features(self) -> Self:
        """The pairs that are refused, and then the sizes that each feature can serve."""
        refuse_pairs(self, OF_MEASUREMENT)
        if self.covariance:
            self.covariance.require_tracers(self.vertices)
        cells = min(limits.MAX_MESH_CELLS, (limits.MAX_STENCIL / (self.ell_max + 1) ** 2) ** (1 / 3))
        if self.window and self.window.cell and self.window.cell < (finest := self.binning.r_max / cells):
            raise ValueError(
                f"window.cell: {self.window.cell:g} Mpc/h is too fine for these shells and this ell_max. "
                f"Give at least {1.005 * finest:.3g}, or leave it out"
            )
        if self.statistic == "fourpoint":
            self._limit_fourpoint()
        if self.statistic == "anisotropic" and self.ell_max > limits.MAX_ELL_ANISOTROPIC:
            raise ValueError(f"ell_max: the limit for statistic: anisotropic is {limits.MAX_ELL_ANISOTROPIC}. Lower it")
        if (rows := self.anisotropic_rows) > limits.MAX_ANISOTROPIC_ROWS:
            raise ValueError(
                f"these bins make {rows:,} anisotropic rows, and the limit is {limits.MAX_ANISOTROPIC_ROWS:,}. "
                "Use fewer shells or a lower ell_max"
            )
        return self

    def _limit_fourpoint(self) -> None:
        shells, rows, covariance = len(self.binning.shells), self.table_rows["fourpoint"], self.covariance
        if self.binning.single or not 3 <= shells <= limits.MAX_FOURPOINT_SHELLS:
            raise ValueError(
                "statistic: fourpoint puts each of three neighbours in a shell of its own. "
                f"Give triangles.r, with 3 to {limits.MAX_FOURPOINT_SHELLS} shells"
            )
        if self.ell_max > limits.MAX_ELL_FOURPOINT:
            raise ValueError(f"ell_max: the limit for statistic: fourpoint is {limits.MAX_ELL_FOURPOINT}. Lower it")
        if (values := 2 * (rows + comb(shells, 2) * (self.ell_max + 1) ** 4)) > limits.MAX_FOURPOINT_VALUES:
            raise ValueError(
                f"with {shells} shells and ell_max {self.ell_max}, each task of the 4PCF would store {values:,} "
                f"values, and the limit is {limits.MAX_FOURPOINT_VALUES:,}. "
                "Use fewer shells or a lower ell_max, such as 5"
            )
        held = max((covariance.regions or 0) * values, 2 * covariance.sample_count * rows) if covariance else 0
        if held > limits.MAX_RESAMPLED_VALUES:
            raise ValueError(
                f"covariance: the 4PCF's regions or samples would hold {held:,} values, and the limit is "
                f"{limits.MAX_RESAMPLED_VALUES:,}. Use fewer of them, fewer shells or a lower ell_max"
            )

    def _limit_rows(self, with_covariance: bool) -> None:
        what = "a covariance" if with_covariance else "a table"
        limit = limits.MAX_COVARIANCE_ROWS if with_covariance else limits.MAX_OUTPUT_ROWS
        if self.output_rows > limit:
            raise ValueError(
                f"these bins make {self.output_rows:,} rows, and the limit for {what} is {limit:,}. "
                "Use fewer shells or a lower ell_max"
            )
