"""Taking RRR from an earlier run with the same randoms."""

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...statistics import statistic_of
from ...statistics.recipe import Recipe
from .identity import differences, with_window
from .manifest import Store, require_manifest
from .tally import complete_tally, to_counts


def reused_rrr(earlier: Path, recipe: Recipe, settings: dict[str, Any], randoms: str, data_weight: float) -> np.ndarray:
    """The earlier run's RRR, scaled by the cube of the data's weight. `randoms` is their fingerprint."""
    manifest = require_manifest(earlier)
    if "mocks" in manifest:
        raise InputError(f"reuse_rrr: {earlier} is a suite. Name the folder of one of its mocks")
    stored, settings = with_window(manifest["settings"]), with_window(settings)
    keys = ["method", "window", "shells", "box", "precision", "splits"]
    keys += ["third bins"] if statistic_of(recipe).THIRD_BINS_FIXED else []
    keys += ["seed"] if isinstance(settings["splits"], int) and settings["splits"] > 1 else []
    keys += ["ell_max"] if stored["ell_max"] < settings["ell_max"] else []
    changed = differences(stored, {key: settings[key] for key in keys})
    if manifest["fingerprints"].get("randoms") != randoms:
        changed.append("the content of randoms")
    if changed:
        raise InputError(
            f"reuse_rrr: the run in {earlier} differs in {', '.join(changed)}. Match it, or remove reuse_rrr"
        )
    store = Store(earlier, manifest)
    counts = to_counts(store, complete_tally(store).sums.sum(axis=0), recipe)
    return counts["rrr"] * (data_weight / counts.data_weight) ** 3
