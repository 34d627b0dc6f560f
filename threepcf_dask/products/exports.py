"""A Result as text files. Numbers keep every digit."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from ..errors import InputError
from .fits_file import IMAGES, RECORDS, TABLES
from .writing import output_file

if TYPE_CHECKING:
    from .result import Result

log = logging.getLogger(__name__)


def export(result: "Result", directory: Path, format: str) -> list[Path]:
    if format == "encore":
        return _encore(result, directory)
    if format not in ("csv", "ecsv"):
        raise InputError(f"there is no export format {format!r}. Give csv, ecsv or encore")
    paths = []
    for name in (*TABLES, *IMAGES):
        if (part := getattr(result, name)) is not None:
            paths.append(directory / f"{name}.{format if name in TABLES else 'csv'}")
            with output_file(paths[-1]) as temporary:
                if name in IMAGES:
                    np.savetxt(temporary, part, fmt="%.17g", delimiter=",")
                elif format == "ecsv":
                    _described(part, result).write(temporary, format="ascii.ecsv")
                else:  # flags as 0 and 1, so that every field is a number
                    flags = {column.name: "d" for column in part.itercols() if column.dtype == bool}
                    part.copy().write(temporary, format="ascii.csv", formats=flags)
    return paths


def _described(table: Table, result: "Result") -> Table:
    """With what made it, for the header of an ECSV file."""
    meta = dict(table.meta) | {name: getattr(result, name) for name in ("version", *RECORDS)}
    return Table(table, copy=False, meta=meta)


def _encore(result: "Result", directory: Path) -> list[Path]:
    """zeta in the basis (-1)^l sqrt(2l + 1) P_l / (4 pi), for the pairs of different shells, and xi.

    Readers skip a fixed number of lines: six above the shells' indices for zeta, and four for xi.
    """
    cube = result.zeta_ell
    if cube is None:
        raise InputError("ENCORE's layout holds multipoles, and direct counts have none. Export as csv or ecsv")
    shells = cube.shape[1]
    if shells < 2:
        raise InputError(
            "ENCORE's layout holds all configurations of two or more shells, and this result has one pair of shells. "
            "Export as csv or ecsv"
        )
    edges = np.append(result.xi["R_MIN"], result.xi["R_MAX"][-1])
    if not np.allclose(np.diff(edges), np.diff(edges).mean(), rtol=1e-9, atol=0):
        log.warning("These shells are not equally wide, as readers of ENCORE's files assume. Take the edges from XI.")
    ranges = [
        f"## Bins: {shells}",
        f"## Minimum Radius = {_radius(edges[0])}",
        f"## Maximum Radius = {_radius(edges[-1])}",
    ]

    a, b = np.triu_indices(shells, 1)
    ells = np.arange(len(cube))
    zeta = cube[:, a, b] * ((-1.0) ** ells * 4 * np.pi / np.sqrt(2 * ells + 1))[:, None]
    files = {
        "encore.zeta_3pcf.txt": [
            f"## Order: {ells[-1]}",
            *ranges,
            "## Format: the index of the inner shell, the index of the outer shell, then a line for each multipole",
            "## Each of those lines starts with its ell",
            *("\t" + _line(indices, "2d") for indices in (a, b)),
            *(f"{ell}\t{_line(values, '.16e')}" for ell, values in enumerate(zeta)),
        ],
        "encore.zeta_2pcf.txt": [
            *ranges,
            "## Format: the index of the shell, then xi",
            _line(np.arange(shells), "2d"),
            _line(result.xi["XI"], ".16e"),
        ],
    }
    for name, lines in files.items():
        with output_file(directory / name) as temporary:
            temporary.write_text("\n".join(lines) + "\n")
    return [directory / name for name in files]


def _radius(value: float) -> str:
    """Three digits, as ENCORE prints, or more if the value needs them."""
    return np.format_float_scientific(value, min_digits=2)


def _line(values: np.ndarray, spec: str) -> str:
    return "".join(f"{value:{spec}}\t" for value in values)
