"""The result of a measurement."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table

from ..version import __version__
from . import fits_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The tables of a measurement, what made them, and their covariance if there is one.

    `multipoles` is None for direct counts. `cov_*` are [row, row] and `sample_*` are [sample, row], over the
    ZETA column of the table that they name. `covariance_info` holds the covariance's `kind` and its numbers.
    `version` is the release that made the result. docs/conventions.md defines every column.
    """

    multipoles: Table | None
    triangles: Table
    xi: Table
    config: dict[str, Any]
    fingerprints: dict[str, str]
    info: dict[str, Any]
    cov_multipoles: np.ndarray | None = None
    cov_triangles: np.ndarray | None = None
    sample_multipoles: np.ndarray | None = None
    sample_triangles: np.ndarray | None = None
    regions: Table | None = None
    covariance_info: dict[str, Any] = field(default_factory=dict)
    version: str = __version__

    @property
    def zeta_ell(self) -> np.ndarray | None:
        """The multipoles as [ell, shell12, shell13]: symmetric, or (ell_max + 1, 1, 1) for a single configuration."""
        if self.multipoles is None:
            return None
        by_pair = np.array(self.multipoles["ZETA"]).reshape(-1, self.multipoles["ELL"].max() + 1)
        shells = math.isqrt(2 * len(by_pair))
        a, b = np.triu_indices(shells)
        cube = np.empty((by_pair.shape[1], shells, shells))
        cube[:, a, b] = cube[:, b, a] = by_pair.T
        return cube

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Result":
        """Read a result file, or the result.fits in a run's directory."""
        return cls(**fits_file.read(Path(path)))

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write a FITS file, or result.fits if `path` is a directory. An existing file is replaced in one step."""
        fits_file.write({part.name: getattr(self, part.name) for part in fields(self)}, Path(path))

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw `multipoles` (the default for SHD), `triangles` (for direct counts), `third`, `xi` or `correlation`."""
        from .plots import draw

        return draw(self, kind or ("triangles" if self.multipoles is None else "multipoles"))

    def export(self, directory: str | os.PathLike[str], format: str = "csv") -> list[Path]:
        """Write text files, as `csv`, `ecsv` or `encore`, and return their paths."""
        from .exports import export

        return export(self, Path(directory), format)

    def __repr__(self) -> str:
        tables = {"multipoles": self.multipoles, "triangles": self.triangles, "xi": self.xi}
        parts = [f"{name}: {len(table)} rows" for name, table in tables.items() if table is not None]
        if self.covariance_info:
            parts.append(f"covariance: {self.covariance_info['kind']}")
        return f"<Result {', '.join(parts)}>"


def save_plots(
    result: Result, directory: str | os.PathLike[str], kinds: Iterable[str] | None = None, format: str = "png"
) -> list[Path]:
    """Write <kind>.png for each kind of plot, by default all that apply, and return the paths."""
    from .plots import save

    return save(result, Path(directory), kinds, format)
