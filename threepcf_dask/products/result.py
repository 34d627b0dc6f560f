"""The result of a measurement."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table

from ..errors import InputError
from ..statistics import maker_of
from ..statistics.anisotropic.views import slepian_table
from ..statistics.multipoles.views import zeta_cube
from ..version import __version__
from . import fits_file
from .exports import export
from .gaussian import OnDemand
from .selection import Selection, select
from .writing import output_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_SAMPLES = ("regions", "mocks")  # the tables that say what the samples are, and measure nothing


def _legible(text: str) -> str:
    """A file's name may hold bytes that are not UTF-8."""
    return text.encode(errors="backslashreplace").decode()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True, init=False)
class Result:
    """The tables of a measurement, what made them, and their covariance if there is one.

    Lengths are in Mpc/h. What the run did not make is None. docs/conventions.md defines every column.

    Attributes
    ----------
    multipoles : Table
        ZETA for each pair of shells and ELL, where zeta(mu) = sum of zeta_l P_l(mu).
    triangles : Table
        ZETA and Q for each bin of triangles.
    xi : Table
        XI for each shell.
    anisotropic, xi_multipoles, fourpoint : Table
        Those of the other statistics.
    regions : Table
        The bounds of a jackknife's or a bootstrap's regions.
    mocks : Table
        A suite's FILE, FOLDER, ROWS and WEIGHT for each sample.
    cov_<name>, sample_<name> : array
        [row, row] and [sample, row], for each name that `select` takes. Q and the 4PCF have only samples, and a
        Gaussian covariance has no cov_anisotropic: `select` makes those matrices for the rows that you choose.
    config, fingerprints, info, covariance_info : dict
        The configuration, digests of the inputs, what the run found, and the covariance's `kind` and numbers.
    version : str
        The release that made the result.

    Examples
    --------
    >>> result = tp.Result.read("results")
    >>> monopole = result.multipoles[result.multipoles["ELL"] == 0]
    """

    # A result holds tables and images of any name. Those declared here read as None where it lacks them.
    multipoles: Table | None
    triangles: Table
    xi: Table
    anisotropic: Table | None = None
    xi_multipoles: Table | None = None
    fourpoint: Table | None = None
    config: dict[str, Any]
    fingerprints: dict[str, str]
    info: dict[str, Any]
    cov_multipoles: np.ndarray | None = None
    cov_triangles: np.ndarray | None = None
    cov_anisotropic: np.ndarray | None = None
    cov_xi: np.ndarray | None = None
    cov_xi_multipoles: np.ndarray | None = None
    cov_fourpoint: None = None  # too large: `select` gives that of chosen rows
    sample_multipoles: np.ndarray | None = None
    sample_triangles: np.ndarray | None = None
    sample_anisotropic: np.ndarray | None = None
    sample_xi: np.ndarray | None = None
    sample_xi_multipoles: np.ndarray | None = None
    sample_q: np.ndarray | None = None
    sample_fourpoint: np.ndarray | None = None
    sample_fourpoint_connected: np.ndarray | None = None
    regions: Table | None = None
    mocks: Table | None = None
    covariance_info: dict[str, Any] = field(default_factory=dict)
    gaussian_model: dict[str, Any] | None = None  # what `select` makes a Gaussian matrix from
    version: str = __version__

    def __init__(self, *, config: dict[str, Any], fingerprints: dict[str, str], info: dict[str, Any], **parts: Any):
        absent = dict.fromkeys(each.name for each in fields(self)) | {"covariance_info": {}, "version": __version__}
        vars(self).update(absent | parts, config=config, fingerprints=fingerprints, info=info)
        known = {*absent, *self.tables, *(prefix + name for prefix in fits_file.IMAGES for name in self.tables)}
        if unknown := parts.keys() - known:
            raise TypeError(f"Result got an unexpected keyword argument {min(unknown)!r}")

    @property
    def tables(self) -> dict[str, Table]:
        """The tables that this result has, by name."""
        return {name: part for name, part in vars(self).items() if isinstance(part, Table)}

    def _images(self, *prefixes: str) -> dict[str, np.ndarray]:
        parts = vars(self).items()
        return {
            name: part for prefix in prefixes for name, part in parts if name.startswith(prefix) and part is not None
        }

    def _covariances(self) -> dict[str, np.ndarray]:
        return {name.removeprefix("cov_"): image for name, image in self._images("cov_").items()}

    def _gaussian(self) -> OnDemand | None:
        kept = self._covariances() if self.covariance_info.get("kind") == "gaussian" else {}
        return OnDemand(self.tables, self.gaussian_model, kept) if self.gaussian_model else None

    def _contents(self) -> tuple[dict[str, Table], dict[str, np.ndarray], dict[str, Any]]:
        about = {name: getattr(self, name) for name in ("version", *fits_file.RECORDS)}
        return self.tables, self._images(*fits_file.IMAGES), about

    @property
    def zeta_ell(self) -> np.ndarray | None:
        """The multipoles as [ell, shell12, shell13], which is (ell_max + 1, 1, 1) for a single configuration."""
        return None if self.multipoles is None else zeta_cube(self.multipoles)

    def to_slepian(self) -> Table:
        """`anisotropic` in Slepian and Eisenstein's basis: the coefficient of Y_l1m conj(Y_l2m) for each M >= 0."""
        if self.anisotropic is None:
            raise InputError("this result has no tripolar multipoles. Measure with `statistic: anisotropic`")
        return slepian_table(self.anisotropic, self.sample_anisotropic)

    def select(self, **conditions: Any) -> Selection:
        """Chosen rows of any tables as one vector, with their joint covariance.

        Parameters
        ----------
        **conditions : str, booleans or True
            Each key is a table with errors, `q` for Q, or `fourpoint_connected` for ZETA_CONNECTED. Its value is a
            condition on that table's columns, a boolean for each row, or True for all. Rows that are NaN, have no
            scatter or repeat others are left out, and flagged ones are kept, each with a warning.

        Returns
        -------
        Selection
            It has the `values`, their `covariance` and `rows`, and the tests and likelihoods of a model.

        Raises
        ------
        InputError
            If there is no covariance, or too few samples to invert that of so many rows and no Gaussian matrix.

        Examples
        --------
        >>> chosen = result.select(xi="R_MIN >= 10", multipoles="R12_MIN >= 15 and ELL <= 1")
        >>> against_zero = chosen.chi2(0)
        """
        kind = self.covariance_info.get("kind")
        return select(self.tables, self._images(*fits_file.IMAGES), kind, conditions, self.config, self._gaussian())

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Result":
        """Read a result file, or the result.fits in a run's directory, from this release or any earlier one.

        Raises
        ------
        InputError
            If the file is missing, damaged, or from a later release.
        """
        return cls(**fits_file.read(Path(path)))

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write a FITS file, or result.fits if `path` is a directory. An existing file is replaced in one step."""
        tables, images, about = self._contents()
        fits_file.write(tables, images, about | {fits_file.MODEL: self.gaussian_model}, Path(path))

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw a Matplotlib figure, with error bars if there is a covariance. It needs no display.

        Parameters
        ----------
        kind : str, optional
            multipoles, third, triangles, xi or correlation; anisotropic, diagonals or xi_multipoles; fourpoint or
            parity. By default it is that of the statistic's main table.

        Examples
        --------
        >>> result.plot("xi").savefig("xi.pdf")
        """
        from .plots import draw

        kind = kind or maker_of(self.tables).main_table
        return draw(kind, self.tables, self._covariances(), self.covariance_info.get("kind"))

    def export(self, directory: str | os.PathLike[str], format: str = "csv") -> list[Path]:
        """Write text files that keep every digit, and return their paths.

        Parameters
        ----------
        directory : path
            It is made if need be.
        format : {"csv", "ecsv", "encore", "slepian"}
            The last two are other codes' conventions.

        Examples
        --------
        >>> paths = result.export("text", "ecsv")
        """
        if format == "slepian":
            return export({format: self.to_slepian()}, {}, {}, Path(directory), "csv")
        return export(*self._contents(), Path(directory), format)

    def __repr__(self) -> str:
        parts = [f"{name}: {len(table)} rows" for name, table in self.tables.items() if name not in _OF_SAMPLES]
        if self.covariance_info:
            parts.append(f"covariance: {self.covariance_info['kind']}")
        return f"<Result {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        """For a notebook: the ends of each table, with the main one unfolded."""
        parts, main = [f"<p>{escape(repr(self)[1:-1])}</p>"], maker_of(self.tables).main_table
        for name, table in self.tables.items():
            shown = table.copy(copy_data=False)
            for column in shown.itercols():
                column.format = {"f": ".5g", "U": _legible}.get(column.dtype.kind)
            rows = "".join(shown.pformat(max_lines=12, max_width=-1, html=True))
            parts.append(f"<details{' open' * (name == main)}><summary>{name}</summary>{rows}</details>")
        return "".join(parts)


def save_plots(
    result: Result, directory: str | os.PathLike[str], kinds: Iterable[str] | None = None, format: str = "png"
) -> list[Path]:
    """Write <kind>.png for each kind of plot, by default all that apply, and return the paths."""
    from .plots import applicable

    kinds = kinds or applicable(result.tables, result._covariances())
    figures = {Path(directory) / f"{kind}.{format}": result.plot(kind) for kind in kinds}
    for path, figure in figures.items():
        with output_file(path) as temporary:
            figure.savefig(temporary, dpi=110)
    return list(figures)
