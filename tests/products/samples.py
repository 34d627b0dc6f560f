"""Small results made from invented counts, in which every bin has its own value."""

import numpy as np
from estimators.reference import all_configurations, single

from threepcf_dask.estimators.counts import Counts, PairHistogram
from threepcf_dask.products import build_result, mean_result

ALL = all_configurations([10, 20, 30, 40])
SINGLE = single((10, 20), (30, 40), "theta", 5)
RECORDS = {"config": {"seed": 1}, "fingerprints": {"data": "abc"}, "info": {"splits": 2}}


def invented(binning=ALL, method="shd", ell_max=2, seed=0):
    rng, shells = np.random.default_rng(seed), len(binning.shells)
    if method == "shd":
        nnn, rrr = (part + part.transpose(0, 2, 1) for part in rng.normal(size=(2, ell_max + 1, shells, shells)))
        rrr[0] += 100
    else:
        nnn, rrr = rng.uniform(1, 2, (2, shells, shells, len(binning.third_edges) - 1))
    edges = binning.pair_edges()
    pairs = PairHistogram(edges, *rng.uniform(1, 2, (2, len(edges) - 1))) if binning.single else None
    return Counts(binning, method, nnn, rrr, *rng.uniform(1, 2, (2, shells)), pairs, 1.0, None)


def result_of(*arguments, **options):
    return build_result(invented(*arguments, **options), **RECORDS)


def suite_of(*arguments, mocks=4, **options):
    return mean_result((result_of(*arguments, seed=seed, **options) for seed in range(mocks)), **RECORDS)
