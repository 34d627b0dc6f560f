"""Making a Result from an estimate, and adding a covariance to one."""

from functools import partial
from typing import Any

import numpy as np
from astropy.table import Table

from ..covariance.gaussian.model import GaussianModel
from ..covariance.gaussian.pairings import Watcher
from ..covariance.resampling import covariance_in_blocks, sample_covariance
from ..estimators.counts import Arrays
from ..limits import MAX_COVARIANCE_ROWS
from ..logs import Log
from ..statistics.protocol import Estimate
from ..statistics.sampled import sampled
from .fits_file import as_stored
from .gaussian import covariances_of
from .mapped import blocks_of, is_mapped
from .result import Result

log = Log(__name__)


def build_result(
    estimate: Estimate, *, config: dict[str, Any], fingerprints: dict[str, str], info: dict[str, Any] | None = None
) -> Result:
    """Log the estimate's warnings too. `config`, `fingerprints` and `info` are anything that JSON can hold."""
    for warning in estimate.warnings:
        log.warning(warning)
    tables = {name: Table(columns, meta=estimate.keywords) for name, columns in estimate.tables.items()}
    return Result(config=as_stored(config), fingerprints=as_stored(fingerprints), info=as_stored(info), **tables)


def with_covariance(
    result: Result,
    kind: str,
    covariances: Arrays,
    samples: Arrays | None = None,
    *,
    regions: np.ndarray | None = None,
    keywords: dict[str, Any] | None = None,
) -> Result:
    """A copy with the covariance [row, row] of each named `Sampled` column, and its errors from the diagonal.

    One that is only a diagonal is not kept. Samples are [sample, row]. `regions` is [region, (low, high), axis],
    in Mpc/h. `keywords` are numbers for `Result.covariance_info`.
    """
    parts: dict[str, Any] = vars(result) | {"covariance_info": as_stored((keywords or {}) | {"kind": kind})}
    for name, covariance in covariances.items():
        owner, column, *_ = sampled(name)
        table, values, whole = parts[owner].copy(), (samples or {}).get(name), covariance.ndim == 2
        variance = np.diagonal(covariance) if whole else covariance
        if covariance.shape != (len(table),) * (1 + whole):
            raise ValueError("a covariance must have a row and a column for each row of its table")
        if values is not None and values.shape[1:] != (len(table),):
            raise ValueError("each sample must have a value for each row of its table")
        table[f"{column}_ERR"] = np.sqrt(np.where(variance < 0, np.nan, variance))
        parts |= {owner: table, f"sample_{name}": values} | ({f"cov_{name}": covariance} if whole else {})
    parts["regions"] = None if regions is None else _region_table(np.asarray(regions, float))
    return Result(**parts)


def with_samples(result: Result, kind: str, samples: Arrays, **more: Any) -> Result:
    """`with_covariance`, for that of these samples. Where the rows are too many for a matrix, only errors are made."""
    covariances = {name: _covariance(name, values, kind) for name, values in samples.items()}
    return with_covariance(result, kind, covariances, samples, **more)


def with_gaussian_model(result: Result, model: GaussianModel) -> Result:
    """A copy whose selections have the Gaussian matrix."""
    parts: dict[str, Any] = vars(result) | {"gaussian_model": as_stored(model.to_json())}
    return Result(**parts)


def with_gaussian_errors(result: Result, model: GaussianModel, keywords: dict[str, float], watch: Watcher) -> Result:
    """A copy whose errors are the model's, too."""
    covariances = covariances_of(result.tables, model, watch)
    return with_covariance(with_gaussian_model(result, model), "gaussian", covariances, keywords=keywords)


def _covariance(name: str, samples: np.ndarray, kind: str) -> np.ndarray:
    whole = sampled(name).has_matrix and samples.shape[1] <= MAX_COVARIANCE_ROWS
    if is_mapped(samples):
        return covariance_in_blocks(partial(blocks_of, samples), kind, whole)
    return sample_covariance(samples, kind, whole)


def _region_table(corners: np.ndarray) -> Table:
    columns = {
        f"{axis}_{end}": corners[:, j, i] for i, axis in enumerate("XYZ") for j, end in enumerate(("MIN", "MAX"))
    }
    return Table({"REGION": np.arange(len(corners)), **columns}, meta={"RUNIT": "Mpc/h"})
