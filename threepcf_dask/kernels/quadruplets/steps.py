"""The steps of `contraction`, as tables.

Two shells are coupled first, into rows that turn as the harmonics of one l do. A dot product with any third shell then
gives a count. Coupling is the dear step, so few pairs of shells should serve all the triples a < b < c. Where b is in
the lower half of the shells, a and b are coupled. Otherwise b and c are, since B_(l1 l2 l3)(u, v, w) is
B_(l2 l3 l1)(v, w, u). So no pair has a shell in each half, which spares half of them.
"""

from functools import cache, lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from .wigner import complex_factors, four_labels

TILE = 4  # the labels of each l3 are padded to a multiple of this


class Steps(NamedTuple):
    """A strand is one (l1, l2, m), with m = m1 + m2 >= 0. It sums over m1, for every l3 at once."""

    strands: np.ndarray  # its l3 in number, terms, first rows of the two shells, first factor, and first outlet
    factors: np.ndarray  # [strand, term, l3], flat
    outlets: np.ndarray  # [strand, l3], flat: the coupled rows that take the real and the imaginary part
    signs: np.ndarray  # of each outlet's real part
    first_column: np.ndarray  # [l3]: that of its labels in the sums, with one more for the end
    first_row: np.ndarray  # [l3]: likewise, among the coupled rows. The row after them takes what is not wanted.


class Pairings(NamedTuple):
    pairs: np.ndarray  # the two shells, the first third shell, the one after the last, and the first line of the sums
    lines: np.ndarray  # [triple of shells]: its line in the sums
    from_above: np.ndarray  # [triple of shells]: whether b and c were coupled


def shell_triples(shells: int) -> np.ndarray:
    """Every (a, b, c) with a < b < c, sorted."""
    return np.array(list(combinations(range(shells), 3)))


@lru_cache(maxsize=4)
def make_pairings(shells: int) -> Pairings:
    half, pairs, lines = shells // 2, [], 0
    start = np.zeros((shells, shells), int)  # a triple's line, less its third shell
    for a, b in combinations(range(shells), 2):
        if thirds := range(b + 1, shells) if b < half else range(a if a >= half else 0):
            pairs.append((a, b, thirds.start, thirds.stop, lines))
            start[a, b], lines = lines - thirds.start, lines + len(thirds)
    a, b, c = shell_triples(shells).T
    return Pairings(np.array(pairs), np.where(b < half, start[a, b] + c, start[b, c] + a), b >= half)


@cache
def _places(ell_max: int) -> tuple[np.ndarray, np.ndarray]:
    """[l1, l2, l3]: each label's place among those of its l3. And [l3]: how many places there are."""
    exists = np.zeros((ell_max + 1,) * 3, int)
    exists[*four_labels(ell_max).T] = 1
    places = exists.reshape(-1, ell_max + 1).cumsum(axis=0)
    return places.reshape(exists.shape) - 1, -(-places[-1] // TILE) * TILE


def label_columns(ell_max: int) -> tuple[np.ndarray, np.ndarray]:
    """Each label's column in the sums: where a and b were coupled, and where b and c were."""
    columns, (l1, l2, l3) = _places(ell_max)[0] + make_steps(ell_max).first_column[:-1], four_labels(ell_max).T
    return columns[l1, l2, l3], columns[l2, l3, l1]


@cache
def make_steps(ell_max: int) -> Steps:
    """The terms with m < 0, or with m = 0 and m1 < 0, repeat the others, which are therefore doubled."""
    (places, sizes), ells = _places(ell_max), range(ell_max + 1)
    first_row = np.cumsum([0, *(sizes * (2 * np.array(ells) + 1))])
    factors: list[float] = []
    outlets: list[tuple[int, int]] = []
    strands, signs = [], []
    for l1, l2, m in product(ells, repeat=3):
        if not (thirds := range(max(abs(l1 - l2), m), min(l1 + l2, ell_max) + 1)):
            continue
        m1 = np.arange(max(-l1, m - l2) if m else 0, min(l1, m + l2) + 1)
        rows = l1 * (l1 + 1) + m1[0], l2 * (l2 + 1) + m - m1[0]
        strands.append((len(thirds), len(m1), *rows, len(factors), len(outlets)))
        own = np.array([complex_factors(l1, l2, l3)[l1 + m1, l2 + m - m1] for l3 in thirds])
        factors += (own * np.where(m1 | m, 2, 1)).T.ravel().tolist()
        for l3 in thirds:  # X conj(z) has the real part Xr zr + Xi zi, and the imaginary part Xi zr - Xr zi
            middle, odd = first_row[l3] + places[l1, l2, l3] * (2 * l3 + 1) + l3, (l1 + l2 + l3) % 2
            with_cosine, with_sine = middle + m, middle - m if m else first_row[-1]
            outlets.append((with_sine, with_cosine) if odd else (with_cosine, with_sine))
            signs.append(-1.0 if odd else 1.0)
    first_column = np.cumsum([0, *sizes])
    return Steps(np.array(strands), np.array(factors), np.array(outlets), np.array(signs), first_column, first_row)
