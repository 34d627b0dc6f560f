"""Direct counts against TreeCorr, and the box without randoms against the same box with them."""

import importlib.util
import time
from collections.abc import Iterator

import numpy as np

import threepcf_dask as tp

from .bench import EUCLID_DENSITY, Bench, uniform


def _treecorr_rate(points: np.ndarray) -> float:
    """Triangles a second in its exact mode, on one thread. It bins the sides in logarithms, so they start above 0."""
    import treecorr

    catalogue = treecorr.Catalog(x=points[:, 0], y=points[:, 1], z=points[:, 2])
    exact = {"bin_slop": 0, "angle_slop": 0, "bin_type": "LogRUV", "nubins": 5, "nvbins": 5}
    counts = treecorr.NNNCorrelation(min_sep=10, max_sep=100, nbins=10, **exact)
    began = time.process_time()
    counts.process(catalogue, num_threads=1)
    return counts.ntri.sum() / (time.process_time() - began)


def direct(bench: Bench) -> Iterator[str]:
    """Direct counts in a cube of 200 Mpc/h, 9 shells from 10 to 100, on one core."""
    data, split = uniform(2000, 200, 0), uniform(4000, 200, 1)
    keys = {"method": "direct", "triangles": {"r": {"min": 10, "max": 100, "bins": 9}}, "cluster": {"workers": 1}}
    bench.warm(**keys)
    ours = bench.run(bench.survey(data, [split]) | keys, repeats=3)
    # The kernel meets each triangle of the two samples once. Counted as randoms of weight 1, their number is RRR.
    both = np.vstack([data, split])
    table = tp.measure(np.c_[data, np.full(len(data), len(both) / len(data))], both, splits=1, **keys).triangles
    a, b, c = (table[f"{name}_MIN"] for name in ("R12", "R13", "THIRD"))
    triangles = (table["RRR"] / np.where(a == c, 6, np.where((a == b) | (b == c), 2, 1))).sum()
    rate = triangles / ours.core_seconds
    yield f"{triangles:.3g} triangles at {rate / 1e6:.0f} M/s; {bench.peak / rate:.0f} multiply-adds of peak for each"
    if importlib.util.find_spec("treecorr"):
        peer = _treecorr_rate(data)
        yield f"TreeCorr: {peer / 1e6:.1f} M/s, so we are {rate / peer:.0f} times as fast"


def box(bench: Bench) -> Iterator[str]:
    """A periodic box of 400 Mpc/h at Euclid's density, without randoms and with 25 splits."""
    data = uniform(EUCLID_DENSITY * 400**3, 400, 0)
    bench.warm(box=400, randoms=None)
    alone = bench.run(bench.survey(data, []) | {"box": 400}, repeats=3)
    few = bench.run(bench.survey(data, [uniform(2 * len(data), 400, seed) for seed in range(1, 6)]) | {"box": 400})
    full = few.seconds + 4 * few.phases["count"]
    yield f"without randoms: {alone.seconds:.1f} s, of which counting {alone.phases['count']:.1f} s"
    yield f"5 splits: {few.seconds:.0f} s. With five times its counting, 25 would take {full:.0f} s"
    ratios = full / alone.seconds, 5 * few.core_seconds / alone.core_seconds
    yield "{:.0f} times as fast as a whole process, and {:.0f} times in core time of counting".format(*ratios)
