"""A task's counts of any labels, for one or two tracers in the shells, with splits or without randoms."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...estimators.counts import Arrays
from ..protocol import Pause, Vertices
from ..recipe import Recipe
from .counting import in_shells, shell_pairs
from .labels import Labels

if TYPE_CHECKING:
    from ...kernels.batches.expanding import Expansion
    from ...kernels.batches.products import Running

ROUNDING, _ROUNDING_MIXED = 1e-12, 1e-5  # of the self terms


def expansion(recipe: Recipe, labels: Labels, shells: np.ndarray) -> "Expansion":
    """Two tracers in the shells take their self terms from the points that they share."""
    from ...kernels.batches.expanding import Expansion

    return Expansion(shells, labels.ell_max, recipe.sight, 0 if recipe.binning.ordered else labels.sight_max + 1)


def triplets(labels: Labels, sums: "Running", wanted: "Expansion", shared: np.ndarray | None) -> np.ndarray:
    """[label, a, b], without the self terms. Those of two tracers are `shared`, as [L, a]."""
    size = len(wanted.shells)
    products = sums.products[:, :size, :size]
    if shared is None:
        products, shared = labels.filled(products), sums.rows[0, wanted.self_rows, :size]
    return labels.counts(products) - labels.self_terms(shared)


def without_lone_neighbours(rrr: np.ndarray, sums: "Running", mixed: bool) -> np.ndarray:
    """Where no primary has two neighbours in a shell, removing the self terms leaves rounding. That is set to zero."""
    with_self_terms = sums.products[0].diagonal()[: rrr.shape[1]]
    lone = abs(rrr[0].diagonal()) <= (_ROUNDING_MIXED if mixed else ROUNDING) * abs(with_self_terms)
    return np.where(np.diag(lone), 0.0, rrr)


def pair_multipoles(rows: np.ndarray, wanted: "Expansion") -> np.ndarray:
    """(2l + 1) sum w w P_l as [l, tracer, shell], from sums of turned a_lm as [tracer, row, shell]."""
    ells = np.arange(wanted.ell_max + 1)
    return (2 * ells + 1)[:, None, None] * rows[:, ells * (ells + 1), : len(wanted.shells)].swapaxes(0, 1)


def count_labels(recipe: Recipe, labels: Labels, vertices: Vertices, pause: Pause) -> Arrays:
    from ...kernels.batches.products import Running
    from ...kernels.batches.splits import over_splits
    from ...kernels.shell_pairs import count_shell_pairs

    shells, primaries = recipe.binning.disjoint_shells()[0], vertices.first.primaries
    wanted, tracers = expansion(recipe, labels, shells), [each.samples for each in vertices.in_shells]
    sums = [Running(wanted, labels.terms(half=len(tracers) == 1), len(tracers)) for _ in range(2)]
    for each in over_splits(tracers, primaries, wanted, recipe.dtype, pause):
        sums[each.alone].add(each.weights, each.alm)
    if len(tracers) == 1:
        return label_arrays(recipe, labels, sums, wanted)
    shared = count_shell_pairs(vertices.shared, primaries, shells, labels.sight_max, recipe.sight or "z", pause=pause)
    return label_arrays(recipe, labels, sums, wanted, shared)


def label_arrays(
    recipe: Recipe, labels: Labels, sums: Sequence["Running"], wanted: "Expansion",
    shared: Sequence[np.ndarray | None] = (None, None),
) -> Arrays:  # fmt: skip
    """`nnn` and `rrr` as [label, a, b], the shells' pairs, and their `pair_multipoles` as `nn_ell` and `rr_ell`.

    `sums` and `shared` are of the data with the splits, and then of the splits alone.
    """
    member, mixed = recipe.binning.disjoint_shells()[1], recipe.precision == "mixed"
    nnn, rrr = (triplets(labels, own, wanted, selves) for own, selves in zip(sums, shared, strict=True))
    nn, rr = (pair_multipoles(own.rows, wanted) for own in sums)
    return {
        "nnn": in_shells(recipe, nnn),
        "rrr": in_shells(recipe, without_lone_neighbours(-rrr, sums[1], mixed)),  # the splits carry -alpha
        "nn_ell": np.einsum("lts,as->lta", nn, member),
        "rr_ell": np.einsum("lts,as->lta", rr, member),
    } | shell_pairs(recipe, list(nn[0]), list(rr[0]))
