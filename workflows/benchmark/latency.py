"""The fixed costs: starting, compiling, and a covariance."""

import os
import time
from collections.abc import Iterator

import numpy as np

import threepcf_dask as tp
from threepcf_dask import mocks

from .bench import COMMAND, EUCLID_DENSITY, Bench, timed, uniform


def start(bench: Bench) -> Iterator[str]:
    """--help, and a run of 1,000 galaxies with a warm and with an empty compile cache."""
    yield f"threepcf --help: {np.median([timed([*COMMAND, '--help']) for _ in range(5)]):.2f} s"
    keys = bench.survey(uniform(1000, 300, 0), [uniform(2000, 300, 1)])
    for method in ("shd", "direct"):
        cache = {"env": os.environ | {"THREEPCF_CACHE_DIR": str(bench.folder / method)}}
        cold, warm = (bench.run(keys | {"method": method}, repeats, **cache).seconds for repeats in (1, 3))
        yield f"{method}: {warm:.1f} s warm, {cold:.1f} s cold"


def products(bench: Bench) -> Iterator[str]:
    """The Gaussian covariance of 13 shells at ell_max 10, and of the rows of a test of parity."""
    bench.warm()
    mocks.write_power(bench.folder / "power.txt", *mocks.linear_power(redshift=1, bias=1.46))
    shells = {"triangles": {"r": {"min": 20, "max": 150, "bins": 13}}}
    run = bench.run(bench.survey(uniform(1000, 300, 0), [uniform(2000, 300, 1)]) | shells)
    errors = {"kind": "gaussian", "power": str(bench.folder / "power.txt"), "volume": 1e9, "density": EUCLID_DENSITY}
    began = time.perf_counter()
    result = tp.reduce(run.output, overrides={"covariance": errors})
    seconds = time.perf_counter() - began
    for name, matrix in {"multipoles": result.cov_multipoles, "triangles": result.cov_triangles}.items():
        least = np.linalg.eigvalsh(matrix / np.sqrt(np.outer(*[np.diag(matrix)] * 2)))[0]
        yield f"{name}: {len(matrix)} rows; the least eigenvalue of the correlation matrix is {least:.1e}"
    yield f"both matrices in {seconds:.1f} s"

    four = {"statistic": "fourpoint", "ell_max": 4, "triangles": {"r": {"min": 20, "max": 160, "bins": 10}}}
    run = bench.run(bench.survey(uniform(1000, 400, 0), [uniform(2000, 400, seed) for seed in (1, 2)]) | four)
    began = time.perf_counter()
    errors = {"kind": "gaussian", "power": errors["power"], "growth_rate": 0.8}
    result = tp.reduce(run.output, overrides={"covariance": errors})
    yield f"the errors of a survey's {len(result.fourpoint):,} rows of the 4PCF in {time.perf_counter() - began:.1f} s"
    began = time.perf_counter()
    odd = result.select(fourpoint_connected="(L1 + L2 + L3) % 2 == 1 and R13_MIN > R12_MAX and R14_MIN > R13_MAX")
    yield f"the matrix of {len(odd.values):,} odd rows in {time.perf_counter() - began:.1f} s"
