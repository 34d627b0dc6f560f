"""The keys that say what to measure, and the rules that span them."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ..binning import Binning, Names
from ..limits import (
    MAX_ANISOTROPIC_ROWS,
    MAX_COVARIANCE_ROWS,
    MAX_DIRECT_SHELLS,
    MAX_ELL,
    MAX_ELL_ANISOTROPIC,
    MAX_ELL_MIXED,
    MAX_MESH_CELLS,
    MAX_OUTPUT_ROWS,
    MAX_SPLITS,
    MAX_STENCIL,
    MAX_TASKS,
)
from .covariance import Covariance
from .fourpoint import NEEDS_RANDOMS, check_fourpoint, fourpoint_rows
from .section import Integer, Positive, Section
from .tracers import three_names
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
    ell_max: Annotated[Integer, Field(ge=0, le=MAX_ELL)] = 10
    splits: int | Literal["auto", "files"] = "auto"
    window: Window | None = None  # None for splits, so that their runs store no such key
    seed: Annotated[Integer, Field(ge=0, lt=2**63)] = 0
    precision: Precision = "double"
    reduced: bool = True
    covariance: Covariance | None = None
    chunks: Annotated[Integer, Field(ge=1, le=MAX_TASKS)] | None = None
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
        if isinstance(given, bool) or not (given in ("auto", "files") or given in range(1, MAX_SPLITS + 1)):
            raise ValueError(f"give auto, files, or a whole number from 1 to {MAX_SPLITS}, not {given!r}")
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
    def counted_ell_max(self) -> int:
        """Direct counts take no notice of `ell_max`."""
        return self.ell_max if self.method == "shd" else 0

    @property
    def beyond_mixed(self) -> str | None:
        """Where mixed precision is not offered, if this measurement is there."""
        if self.method == "direct":
            return "for direct counts"
        return f"above ell_max {MAX_ELL_MIXED}" if self.ell_max > MAX_ELL_MIXED else None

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
        return rows | ({"fourpoint": fourpoint_rows(shells, size)} if self.statistic == "fourpoint" else {})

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
        if self.method == "direct" and len(self.binning.shells) > MAX_DIRECT_SHELLS:
            raise ValueError(f"the limit for method: direct is {MAX_DIRECT_SHELLS} shells. Use fewer, or method: shd")
        what, limit = ("a covariance", MAX_COVARIANCE_ROWS) if self.covariance else ("a table", MAX_OUTPUT_ROWS)
        self._limit_rows(what, limit)
        return self

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if self.window and self.method == "direct":
            raise ValueError("window: mesh gives the randoms' harmonics, which method: direct lacks. Remove one")
        finest = self.binning.r_max / min(MAX_MESH_CELLS, (MAX_STENCIL / (self.ell_max + 1) ** 2) ** (1 / 3))
        if self.window and self.window.cell and self.window.cell < finest:
            raise ValueError(
                f"window.cell: {self.window.cell:g} Mpc/h is too fine for these shells and this ell_max. "
                f"Give at least {1.005 * finest:.3g}, or leave it out"
            )
        return self

    @model_validator(mode="after")
    def _check_statistic(self) -> Self:
        if self.sight == "primary" and self.box:
            raise ValueError("line_of_sight: a periodic box has no observer. Give x, y or z")
        if (self.statistic or self.vertices) and self.covariance and self.covariance.kind == "gaussian":
            raise ValueError(
                "covariance: the Gaussian formula is for the isotropic 3PCF of one tracer. Use a jackknife, a "
                "bootstrap or a suite"
            )
        if not self.statistic:
            return self
        if self.method == "direct":
            raise ValueError(
                f"statistic: {self.statistic} is made of harmonics, which method: direct lacks. Remove one"
            )
        if self.statistic == "fourpoint":
            check_fourpoint(self.binning, self.ell_max, self.window, self.covariance)
        elif self.ell_max > MAX_ELL_ANISOTROPIC:
            raise ValueError(f"ell_max: the limit for statistic: anisotropic is {MAX_ELL_ANISOTROPIC}. Lower it")
        if (rows := self.anisotropic_rows) > MAX_ANISOTROPIC_ROWS:
            raise ValueError(
                f"these bins make {rows:,} anisotropic rows, and the limit is {MAX_ANISOTROPIC_ROWS:,}. "
                "Use fewer shells or a lower ell_max"
            )
        return self

    @property
    def lack_of_randoms(self) -> str | None:
        """Why this cannot be measured in a periodic box without randoms, if so."""
        return NEEDS_RANDOMS if self.statistic == "fourpoint" else None

    def _limit_rows(self, what: str, limit: int) -> None:
        if self.output_rows > limit:
            raise ValueError(
                f"these bins make {self.output_rows:,} rows, and the limit for {what} is {limit:,}. "
                "Use fewer shells or a lower ell_max"
            )
