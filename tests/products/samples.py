"""Small results made from invented counts, in which every bin has its own value."""

import numpy as np
from estimators.reference import all_configurations, estimate_of, single, survey_counts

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
    fine = rng.uniform(1, 2, (2, len(binning.pair_edges()) - 1)) if binning.single else ()
    return survey_counts(binning, nnn, rrr, *rng.uniform(1, 2, (2, shells)), *fine)


def result_from(counts, method="shd", **records):
    return build_result(estimate_of(counts, method), **RECORDS | records)


def result_of(binning=ALL, method="shd", *arguments, **options):
    return result_from(invented(binning, method, *arguments, **options), method)


def suite_of(*arguments, mocks=4, **options):
    return mean_result((result_of(*arguments, seed=seed, **options) for seed in range(mocks)), **RECORDS)
