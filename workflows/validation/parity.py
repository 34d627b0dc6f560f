"""Study 14: BOSS's odd 4PCF by the three tests, and the Gaussian errors against the Nseries mocks' scatter.

The measurements are O. Philcox's (arXiv:2206.04227), in our conventions. They are not distributed with this project.
"""

import json
import logging
from pathlib import Path
from typing import Any

import click
import numpy as np
from astropy.table import Table

import threepcf_dask as tp
from threepcf_dask import mocks

REDSHIFT, NSERIES = 0.56, {"Om0": 0.286, "Ob0": 0.047, "h": 0.7, "n_s": 0.96, "sigma8": 0.82}
NORTH = {"volume": 1.9e9, "density": 3e-4}  # nominal figures for CMASS. They are not fitted to the scatter.
MODES = (10, 25, 50)


def _spectrum(xi: Table) -> dict[str, Any]:
    """Linear theory, with the bias that gives the mocks' mean xi in the first three shells."""
    k, power = mocks.linear_power(**NSERIES, redshift=REDSHIFT)
    matter = NSERIES["Om0"] * (1 + REDSHIFT) ** 3
    f, shells = (matter / (matter + 1 - NSERIES["Om0"])) ** 0.55, np.array([xi["R_MIN"], xi["R_MAX"]], float)[:, :3]
    fine = np.arange(5e-4, 10, 1e-3)
    inner, outer = (np.sin(x) - x * np.cos(x) for x in shells[..., None] * fine)
    means = 3 * (outer - inner) / fine**3 / np.diff(shells**3, axis=0).T
    linear = means @ (np.interp(fine, k, power) * fine**2) * 1e-3 / (2 * np.pi**2)
    kaiser = np.mean(xi["NSERIES"][:3].mean(axis=1) / linear)  # b^2 + 2 b f / 3 + f^2 / 5
    return {"k": k, "power": power, "bias": float(np.sqrt(kaiser - 4 * f**2 / 45) - f / 3), "growth_rate": f}


def _against_scatter(table: Table, matrix: np.ndarray) -> dict[str, Any]:
    """Each mock is taken about the mean of all. Every figure is a variance of theirs over ours."""
    samples = np.array(table["NSERIES"], float).T
    offsets = (samples - samples.mean(axis=0)) * np.sqrt(len(samples) / (len(samples) - 1))
    whole = np.einsum("mr,rm->m", offsets, np.linalg.solve(matrix, offsets.T)) / len(table)
    each = {"whole matrix": whole, "diagonal": (offsets**2 / matrix.diagonal()).mean(axis=1)}
    numbers = {name: [own.mean(), own.std(ddof=1) / np.sqrt(len(own))] for name, own in each.items()}
    by_row = (offsets**2).mean(axis=0) / matrix.diagonal()
    return {"rows": len(table), **numbers, "tenth and ninetieth percentiles": np.percentile(by_row, [10, 90]).tolist()}


def _three_tests(table: Table, matrix: np.ndarray) -> dict[str, Any]:
    """The mocks are of the north, so only the cross takes in the south."""
    north = tp.Selection.from_arrays(table, table["BOSS_NORTH"], table["NSERIES"].T, matrix)
    south = tp.Selection.from_arrays(table, table["BOSS_SOUTH"], covariance=matrix)
    rank, cross = north.rank(), north.cross(south)
    return {
        "rank": {"p": rank.p_value, "chi2": rank.chi2, "of the mocks": [rank.of_samples.mean(), rank.of_samples.std()]},
        "compress": {n: north.compress(n).p_value() for n in MODES},
        "compress, quietest": {n: north.compress(n, quietest=True).p_value() for n in MODES},
        "cross": vars(cross),
    }


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--ell-max", type=click.IntRange(1, 4), default=4, show_default=True)
def command(file: Path, ell_max: int) -> None:
    """FILE has the tables XI, MULTIPOLES and FOURPOINT, with the columns BOSS_NORTH, BOSS_SOUTH and NSERIES."""
    logging.basicConfig(format="%(message)s")
    xi, three, four = (Table.read(file, name) for name in ("XI", "MULTIPOLES", "FOURPOINT"))
    # As in the paper, no two sides are in neighbouring shells, so that no two galaxies are very close.
    apart = (four["R13_MIN"] > four["R12_MAX"]) & (four["R14_MIN"] > four["R13_MAX"])
    tables = {
        "xi": xi,
        "zeta": three[(three["R13_MIN"] > three["R12_MAX"]) & (three["ELL"] <= ell_max)],
        "odd": four[apart & (np.max([four["L1"], four["L2"], four["L3"]], axis=0) <= ell_max)],
    }
    spectrum = _spectrum(xi)
    matrices = {name: tp.theory.gaussian_covariance(table, **spectrum, **NORTH) for name, table in tables.items()}
    numbers = {
        "bias": spectrum["bias"],
        "growth rate": spectrum["growth_rate"],
        "the mocks' variance over ours": {name: _against_scatter(tables[name], matrices[name]) for name in tables},
        "tests of the odd rows": _three_tests(tables["odd"], matrices["odd"]),
    }
    click.echo(json.dumps(numbers, indent=1))


if __name__ == "__main__":
    command()
