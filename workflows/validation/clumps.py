"""What the studies of stretched clumps and of tracers share: their regions, and the comparison with a closed form."""

from pathlib import Path
from typing import Any

import numpy as np

from threepcf_dask import mocks

from .campaign import Campaign, summary

PARENTS, DENSITY, RANDOMS = 2e-4, 2e-3, 6
SHELLS = {"r": [4, 10, 16, 22, 28]}


def ragged_patch(degrees: float) -> mocks.SkyPatch:
    """Stripes with a wavy edge and holes, 110 Mpc/h deep at a distance of 630."""

    def observed(ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
        in_stripe, in_hole = (dec + 0.6 * np.sin(1.3 * ra)) % 5 < 3.8, np.hypot(ra % 3.1 - 1.5, dec % 2.3 - 1.1) < 0.5
        return in_stripe & ~in_hole & (ra + 0.5 * dec > 0.2 * degrees)

    return mocks.SkyPatch((0, degrees), (0, degrees), (0.2, 0.24), mask=observed)


def write(campaign: Campaign, name: str, model: Any, size: dict[str, Any], in_box: bool, seed: int = 0) -> Path:
    """The configuration of mocks in a box without randoms, or in the ragged patch with separate ones."""
    region, randoms = (mocks.Box(size["box"]), 0) if in_box else (ragged_patch(size["degrees"]), RANDOMS)
    count = size["boxes" if in_box else "surveys"]
    options = {"density": DENSITY, "randoms": randoms, "realisations": count, "separate_randoms": not in_box}
    return campaign.mock(name, model, region, seed=seed, **options)


def suite(campaign: Campaign, name: str, model: Any, size: dict[str, Any], in_box: bool, **keys: Any) -> Path:
    """The output of such a suite."""
    config = write(campaign, name, model, size, in_box)
    campaign.run(config, "results", triangles=SHELLS, keep_staged=False, chunks=1, **keys)
    return config.parent / "results"


def against(expected: np.ndarray, samples: np.ndarray) -> dict[str, Any]:
    """How far the mean of [mock, row] is from the expected rows, over its own error and over that of one mock."""
    scatter, error = samples.std(axis=0, ddof=1), samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    weights = expected / scatter**2
    numbers = {"rows": len(expected), "over its own error": summary((samples.mean(axis=0) - expected) / error)}
    if np.any(expected):
        amplitudes = samples @ weights / (expected @ weights)
        numbers["amplitude"] = [amplitudes.mean(), amplitudes.std(ddof=1) / np.sqrt(len(samples))]
    return numbers
