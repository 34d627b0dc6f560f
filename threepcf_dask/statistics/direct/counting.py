"""A task's direct counts, and their cost.

`nnn` and `rrr` are [shell, shell, third bin]. In a single configuration only [0, 1, :] is counted.
"""

import numpy as np

from ...estimators.counts import ROUNDING, Arrays, ArraySpec
from ...recipe import Recipe
from ..protocol import Pause, Surroundings, Vertices, with_splits


def _each_triangle_once(recipe: Recipe) -> bool:
    """Regions and tracers need each triplet with its own primary, so they count a triangle from every vertex."""
    return not recipe.binning.single and recipe.regions == 1 and not recipe.binning.vertices


class TripletCounter:
    def arrays(self, recipe: Recipe) -> dict[str, ArraySpec]:
        shells = len(recipe.binning.shells)
        return {"nnn": ArraySpec((shells, shells, len(recipe.binning.third_edges) - 1), 3)}

    def nanoseconds(self, recipe: Recipe, around: Surroundings) -> np.ndarray:
        shares, (_, member) = recipe.binning.shell_shares(), recipe.binning.disjoint_shells()
        inner, outer = member[[0, -1]] @ shares / shares.sum()
        tried = min(2 * inner * outer, 1.0) if recipe.binning.single else 1.0
        part = 0.5 if _each_triangle_once(recipe) else 1.0
        data, split = around.near.data * shares.sum() * part, around.near.split * shares.sum() * part
        is_data, splits, lots = around.is_data, around.splits, around.lots
        couples = np.where(is_data, lots * data**2 / 2 + splits * split * (data + split / 2), (data + split) ** 2 / 2)
        listed = np.where(is_data, lots * data + splits * (data + split), data + split)
        if around.other:
            more = (around.other.data + around.other.split) * shares.sum()
            passes = np.where(is_data, max(splits, 1), 1)
            couples, listed = passes * (data + split) * more, passes * (data + split + more)
            tried = inner * outer if recipe.binning.single else 1.0
        return 2.4 * tried * couples + 30 * listed + (400 + 60 * len(shares)) * np.where(is_data, splits + 1, 1)

    def count(self, recipe: Recipe, vertices: Vertices, pause: Pause) -> Arrays:
        """Where RRR is reused, the triplets of randoms alone are left out of NNN too."""
        from ...kernels.direct import count_triplets

        binning, (shells, member) = recipe.binning, recipe.binning.disjoint_shells()
        wanted = np.outer(*member) > 0 if binning.single else np.ones((len(shells),) * 2, bool)
        if binning.ordered:
            counts = _crossed(recipe, vertices, wanted, pause)
        else:
            counts = count_triplets(
                with_splits(vertices.second.samples), with_splits(vertices.first.primaries), shells, wanted | wanted.T,
                np.array(binning.third_edges), binning.parametrisation, once=_each_triangle_once(recipe),
                random_triplets=not recipe.reuses_rrr, pause=pause,
            )._asdict()  # fmt: skip
        for name in ("nnn", "rrr") if binning.single else ():
            disjoint, counts[name] = counts[name], np.zeros((2, 2, len(binning.third_edges) - 1))
            counts[name][0, 1] = np.einsum("s,t,stc->c", *member, disjoint)
        return counts


def _crossed(recipe: Recipe, vertices: Vertices, wanted: np.ndarray, pause: Pause) -> Arrays:
    """With two tracers in the shells. The triplets are still in the disjoint shells."""
    from ...kernels.direct import count_crossed_triplets
    from ...kernels.shell_pairs import count_shell_pairs

    binning, shells, edges = recipe.binning, recipe.binning.disjoint_shells()[0], np.array(recipe.binning.third_edges)
    primaries, second, third = map(with_splits, [vertices.first.primaries, *(t.samples for t in vertices.in_shells)])
    nnn, rrr = count_crossed_triplets(
        second, third, primaries, shells, wanted, edges, binning.parametrisation, pause=pause
    )
    by_cosine = binning.parametrisation == "costheta"
    if edges[-1] >= 1 if by_cosine else binning.parametrisation == "theta" and edges[0] <= 0:  # a bin has self terms
        (every,), (random,) = count_shell_pairs(with_splits(vertices.shared), primaries, shells, pause=pause)
        own = np.arange(len(shells)), np.arange(len(shells)), -1 if by_cosine else 0
        nnn[own] -= every * wanted.diagonal()
        rrr[own] = np.where(abs(rrr[own] + random) > ROUNDING * abs(random), rrr[own] + random, 0) * wanted.diagonal()
    nn, rr = np.concatenate([count_shell_pairs(each, primaries, shells, pause=pause) for each in (second, third)], 1)
    return {"nnn": nnn, "rrr": rrr, "nn": nn, "rr": rr}
