"""Rows that say again what an earlier row says: their correlation with it is 1 or -1.

Where two vertices hold one tracer, swapping them gives such a row, and so may one statistic in two tables.
"""

import logging
from collections import Counter

import numpy as np
from astropy.table import Table

from ..mapped import block_slices, blocks_of

log = logging.getLogger(__name__)

_LEAST_CORRELATION = 1 - 1e-10  # so they differ by about 1e-5 of their errors, which allows for mixed precision
_FEWEST_SAMPLES = 4  # with fewer, unrelated rows come that close by chance
_SKETCHES = 16


def _in_matrix(matrix: np.ndarray) -> np.ndarray:
    errors = np.sqrt(matrix.diagonal())
    return np.array(
        [(abs(row[:at]) > _LEAST_CORRELATION * errors[at] * errors[:at]).any() for at, row in enumerate(matrix)]
    )


def _in_samples(samples: np.ndarray) -> np.ndarray:
    """Without their covariance: a few random sums of the samples nearly keep the angle between two rows."""
    count, rows = samples.shape
    repeated = np.zeros(rows, bool)
    if count < _FEWEST_SAMPLES:
        return repeated
    factors = np.random.default_rng(0).normal(size=(_SKETCHES, count))
    factors -= factors.mean(axis=1, keepdims=True)  # so the samples' mean drops out
    sketches = np.zeros((_SKETCHES, rows))
    for own, block in zip(block_slices(samples.shape), blocks_of(samples), strict=True):
        sketches += factors[:, own] @ block
    sketches /= np.linalg.norm(sketches, axis=0)
    order = np.argsort(size := abs(sketches[0]))  # twins are near each other in this order
    for step in range(1, rows):
        near = size[order[step:]] - size[order[:-step]] <= np.sqrt(2 * (1 - _LEAST_CORRELATION))
        if not near.any():
            break
        one, other = order[step:][near], order[:-step][near]
        twins = abs((sketches[:, one] * sketches[:, other]).sum(axis=0)) > _LEAST_CORRELATION
        repeated[np.maximum(one, other)[twins]] = True
    return repeated


def unrepeated(caller: str, rows: Table, samples: np.ndarray | None, matrix: np.ndarray | None = None) -> np.ndarray:
    """The indices of the rows to keep, by their samples or else by their covariance. The others are told."""
    repeated = _in_matrix(np.asarray(matrix)) if samples is None else _in_samples(samples)
    for name, count in Counter(rows["NAME"][repeated]).items():
        log.warning("%s: %d rows of %s repeat others and are left out. See `rows`", caller, count, name)
    return np.flatnonzero(~repeated)
