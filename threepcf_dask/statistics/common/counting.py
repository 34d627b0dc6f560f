"""The arrays that stand beside a statistic's triplets, and the histogram of the third side. `Counts` describes them."""

from collections.abc import Sequence

import numpy as np

from ...estimators.counts import Arrays
from ..protocol import ArraySpec, Pause, Surroundings, Vertices
from ..recipe import Recipe


def triplet_arrays(recipe: Recipe, shape: tuple[int, ...]) -> dict[str, ArraySpec]:
    """`nnn` and `rrr` of this shape, and the pairs. Without randoms, `nnn` is the raw DDD."""
    triplets, pairs = ArraySpec(shape, 3), ArraySpec((len(recipe.binning.shells),), 2)
    specs = {"nnn": triplets, "nn": pairs}
    if recipe.has_randoms:
        specs |= {"rr": pairs} if recipe.reuses_rrr else {"rrr": triplets, "rr": pairs}
    if recipe.binning.ordered:
        specs |= {f"{name}_13": pairs for name in ("nn", "rr") if name in specs}
    if recipe.has_pairs:
        specs["pair_nn"] = fine = ArraySpec((len(recipe.pair_edges()) - 1,), 2)
        alone = {"pair_moments": ArraySpec((2, *fine.shape), 2), "coincident": ArraySpec((), 2)}
        specs |= {"pair_rr": fine} if recipe.has_randoms else alone
    return specs


def shell_shares(recipe: Recipe) -> np.ndarray:
    """Each disjoint shell's share of the ball that holds them all."""
    shells, _ = recipe.binning.disjoint_shells()
    return (shells[:, 1] ** 3 - shells[:, 0] ** 3) / recipe.binning.r_max**3


def pair_nanoseconds(recipe: Recipe, around: Surroundings) -> np.ndarray | float:
    far, each = around.far, (0.9 if recipe.pairs_in_shells else 3.0) * (1 + recipe.binning.ordered)
    return around.over_passes(200 + each * far.data, 200 + each * far.split) if recipe.has_pairs else 0.0


def in_shells(recipe: Recipe, triplets: np.ndarray) -> np.ndarray:
    """From [label, a, b] in the disjoint shells."""
    member = recipe.binning.disjoint_shells()[1]
    return np.einsum("as,bt,lst->lab", member, member, triplets) if recipe.binning.single else triplets


def shell_pairs(recipe: Recipe, nn: Sequence[np.ndarray], rr: Sequence[np.ndarray]) -> Arrays:
    """The pairs of each shell, from those of the disjoint ones for each tracer in them."""
    member = recipe.binning.disjoint_shells()[1]
    return {
        name + end: (member * each).sum(axis=1)
        for name, sides in {"nn": nn, "rr": rr}.items()
        for end, each in zip(("", "_13"), sides, strict=False)
    }


def third_side_pairs(recipe: Recipe, vertices: Vertices, pause: Pause, ells: Sequence[int] = ()) -> Arrays:
    """The histogram of the third side, if it is wanted. `ells` are those of `pair_by_angle`, in a box."""
    from ...kernels.pairs import count_pairs
    from ...kernels.shell_pairs import count_shell_pairs

    if not recipe.has_pairs:
        return {}
    _, second, third, shared = vertices
    points, once = (third.samples, second.primaries), second is third
    if recipe.pairs_in_shells:
        (nn,), (rr,) = count_shell_pairs(*points, np.array(recipe.binning.shells), once=once, pause=pause)
        return {"pair_nn": nn, "pair_rr": rr}
    axis = "xyz".index(str(recipe.sight)) if ells else 0
    pairs = count_pairs(*points, recipe.pair_edges(), once=once, ells=ells, axis=axis, pause=pause)
    at_zero = pairs.coincident
    if shared and not recipe.has_randoms:
        at_zero = _distinct_at_zero(second.primaries[0], third.primaries[0])
    return {
        "pair_nn": pairs.nn,
        "pair_rr": pairs.rr,
        "pair_moments": pairs.moments,
        "pair_by_angle": pairs.by_angle,
        "coincident": np.array(at_zero),
    }


def _distinct_at_zero(one: np.ndarray, other: np.ndarray) -> float:
    """The sum of w w over the pairs of two tracers that are at one place, and are not one object."""
    from ...kernels.matching import matching_rows
    from ...kernels.pairs import coincident

    rows, partners = matching_rows(one, other)
    every = (coincident(np.concatenate([one, other])) - coincident(one) - coincident(other)) / 2
    return every - float((one[rows, 3] * other[partners, 3]).sum())
