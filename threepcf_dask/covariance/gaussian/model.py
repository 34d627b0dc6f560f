"""From rows of a result's tables to products of fields, and back. The key columns say what a row is."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...binning import Binning
from ...estimators.counts import Arrays
from ...estimators.legendre import bin_means, pair_of_each_row
from .block import Backdrop
from .keys import labels_of, shells_of, tracers_of
from .links import NOISE
from .pairings import Watcher, covariance_of, unwatched
from .pairs import Kernels, TwoFields
from .spectra import Spectra
from .survey import Densities, Pair, Strata, Weights
from .terms import Product
from .triangles import shot_covariance

if TYPE_CHECKING:
    from scipy.sparse import csr_array

ELL_MAX_SINGLE, ELL_MAX_ALL = 40, 14  # of the multipoles that stand for direct counts
_ROWS_AT_ONCE = 2048

Columns = Mapping[str, Arrays]  # of each table


class Choice(NamedTuple):
    table: str
    column: str
    rows: np.ndarray


class _Summands(NamedTuple):
    """Each of the chosen rows is a sum of `factors` times products of this many fields.

    A product of two is known by its tracers' numbers, l, how many legs of the 4PCF it has, and the ends of its two
    shells, of which the second may be zeros. One of more is known by its three labels, and the numbers of its shells.
    """

    fields: int
    rows: np.ndarray
    products: np.ndarray
    factors: np.ndarray
    variances: np.ndarray | float = 0.0  # that each product has besides


@dataclass(frozen=True, eq=False)
class GaussianModel:
    """All that the covariance of a measurement's rows needs, beside their keys. A result stores it.

    `filled` and `variances` are by table. Each value serves as many rows in turn as it must for all to have one.
    """

    spectra: Spectra
    densities: Densities
    binning: Binning
    ell_max: int | None  # None where the triangles were counted directly
    strata: Strata | None = None
    filled: dict[str, list[float]] = field(default_factory=dict)  # the share of a bin that the edges leave
    variances: dict[str, list[float]] = field(default_factory=dict)  # any that the route adds

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "GaussianModel":
        spectra = stored["spectra"] | {name: np.array(stored["spectra"][name]) for name in ("k", "power")}
        parts: dict[str, Any] = {"spectra": Spectra(**spectra), "densities": Densities(**stored["densities"])}
        parts |= {
            "binning": Binning.from_json(stored["binning"]),
            "strata": stored["strata"] and Strata(*stored["strata"]),
        }
        return cls(**stored | parts)

    @property
    def vertices(self) -> tuple[str, ...]:
        return self.binning.vertices or ("",) * 3

    def joint(self, tables: Columns, chosen: list[Choice], watch: Watcher = unwatched) -> np.ndarray:
        """The covariance of all the chosen rows, in order."""
        return _Assembly(self, tables, chosen, True, watch).matrix(range(len(chosen)))

    def apart(self, tables: Columns, chosen: list[Choice], whole: bool, watch: Watcher = unwatched) -> list[np.ndarray]:
        """That of each choice alone, or only its diagonal. Triangles must be taken `whole`."""
        made = _Assembly(self, tables, chosen, whole, watch)
        return [made.matrix([index]) if whole else made.diagonal(index) for index in range(len(chosen))]

    def expected_xi(self, table: Arrays) -> np.ndarray:
        """What the spectra imply for the rows of an XI table."""
        found, shells, tracers = np.empty(len(table["XI"])), shells_of(table), tracers_of(table)
        two = TwoFields(self.spectra, self.densities.weights, None, shells.max())
        for pair in np.unique(tracers, axis=0):
            own = (tracers == pair).all(axis=1)
            found[own] = two.correlations(Kernels(tuple(pair.tolist()), 0, shells[own]))
        return found


class _Assembly:
    """The covariance of the distinct products in some choices, and the sparse maps from those to the rows."""

    def __init__(self, model: GaussianModel, tables: Columns, chosen: list[Choice], whole: bool, watch: Watcher):
        from scipy.sparse import csr_array

        self._model, self._tables, self._chosen, self._names = model, tables, chosen, sorted(set(model.vertices))
        self._shells, self._weights = np.array(model.binning.shells, float), cache(model.densities.weights)
        counted = ELL_MAX_SINGLE if model.binning.single else ELL_MAX_ALL
        self._ell_max = counted if model.ell_max is None else model.ell_max
        self._two = TwoFields(
            model.spectra, self._weights, model.strata, max(shells_of(each).max() for each in tables.values())
        )
        summands = [
            (index, each) for index, choice in enumerate(chosen) for each in self._summands(choice) if len(each.rows)
        ]
        self._starts, self._parts = np.cumsum([0, *(len(choice.rows) for choice in chosen)]), []
        for fields in sorted({each.fields for _, each in summands}):
            own = [(self._starts[index] + each.rows, each) for index, each in summands if each.fields == fields]
            rows, factors = np.concatenate([rows for rows, _ in own]), np.concatenate([each.factors for _, each in own])
            products, first, which = np.unique(
                np.concatenate([each.products for _, each in own]), axis=0, return_index=True, return_inverse=True
            )
            found = self._of_two(products) if fields == 2 else self._of_more(products, whole, watch)
            besides = np.concatenate([np.broadcast_to(each.variances, len(each.rows)) for _, each in own])[first]
            found[np.diag_indices(len(found), found.ndim)] += np.nan_to_num(besides)
            self._parts.append((csr_array((factors, (rows, which.ravel())), (self._starts[-1], len(found))), found))

    def _rows(self, indices: range | list[int]) -> np.ndarray:
        return np.concatenate([np.arange(*self._starts[index : index + 2]) for index in indices])

    def matrix(self, indices: range | list[int]) -> np.ndarray:
        rows = self._rows(indices)
        found = np.zeros((len(rows),) * 2)
        for sums, covariance in self._parts:
            if (own := sums[rows]).nnz:
                found += own @ (own @ covariance).T
        for index in indices:
            table, _, chosen = self._chosen[index]
            if self._model.ell_max is None and "THIRD_MIN" in self._tables[table]:
                scale, place = self._scales(table, chosen), np.isin(rows, self._rows([index]))
                found[np.ix_(place, place)] += np.outer(scale, scale) * self._shot[np.ix_(chosen, chosen)]
        return (found + found.T) / 2

    def diagonal(self, index: int) -> np.ndarray:
        rows = self._rows([index])
        return np.sum([_diagonal(sums[rows], covariance) for sums, covariance in self._parts], axis=0)

    @cached_property
    def _shot(self) -> np.ndarray:
        return shot_covariance(self._model.binning, self._weights)

    def _of_two(self, products: np.ndarray) -> np.ndarray:
        groups = []
        for own in np.split(products, np.flatnonzero(np.diff(products[:, :4], axis=0).any(axis=1)) + 1):
            one, other, ell, legs = own[0, :4].astype(int).tolist()
            shells = own[:, 4:].reshape(-1, 2, 2)[:, : max(legs, 1)]
            groups.append(Kernels((self._names[one], self._names[other]), ell, shells, legs > 0))
        return self._two.covariance(groups)

    def _of_more(self, products: np.ndarray, whole: bool, watch: Watcher) -> np.ndarray:
        model, legs, weights = self._model, products.shape[1] - 3, self._weights
        labels, which = np.unique(products[:, :3], axis=0, return_inverse=True)
        kinds = [
            Product((*model.vertices, *model.vertices)[: legs + 1], tuple(own[:legs]), *own[legs:])
            for own in labels.tolist()
        ]
        backdrop = Backdrop(
            model.spectra,
            _but_noise_alone(weights) if model.ell_max is None else weights,
            model.strata,
            self._shells,
            self._ell_max,
            model.densities.integrals is None,
        )
        return covariance_of(backdrop, kinds, which.ravel(), products[:, 3:], whole, watch)

    def _each_row(self, values: Mapping[str, list[float]], table: str, rows: np.ndarray, default: float) -> np.ndarray:
        own = np.array(values.get(table, [default]), float)
        return own[rows * len(own) // len(next(iter(self._tables[table].values())))]

    def _scales(self, table: str, rows: np.ndarray) -> np.ndarray:
        """Of the errors. A bin that the randoms do not reach has none."""
        filled = self._each_row(self._model.filled, table, rows, 1)
        return np.where(filled > 0, filled, np.nan) ** -0.5

    def _summands(self, choice: Choice) -> Iterator[_Summands]:
        name, column, rows = choice
        table, each, scales = self._tables[name], np.arange(len(rows)), self._scales(name, rows)
        shells, labels = shells_of(table, rows), labels_of(table, rows)
        if "THIRD_MIN" in table:
            yield self._of_triangles(choice)
        elif shells.shape[1] == 1:
            tracers, ell = np.searchsorted(self._names, tracers_of(table)[rows]), labels.sum(axis=1)
            yield _Summands(2, each, np.column_stack([tracers, ell, 0 * ell, shells[:, 0], 0 * shells[:, 0]]), scales)
        else:
            labels = labels if labels.shape[1] == 3 else labels * [1, 1, 0]
            variances = self._each_row(self._model.variances, name, rows, 0) / scales**2
            yield _Summands(1 + shells.shape[1], each, self._products(labels, shells), scales, variances)
            if shells.shape[1] == 3 and column == "ZETA":
                yield from self._disconnected(labels, shells, scales)

    def _products(self, labels: np.ndarray, shells: np.ndarray) -> np.ndarray:
        """Two legs of one tracer in one shell may be swapped, so that such rows are exactly alike."""
        numbers = (shells[:, :, None] == self._shells).all(axis=-1).argmax(axis=-1)
        alike = (numbers[:, :1] == numbers[:, 1:2]) & (not self._model.binning.ordered)
        return np.column_stack([np.where(alike, np.sort(labels[:, :2]), labels[:, :2]), labels[:, 2], numbers])

    def _of_triangles(self, choice: Choice) -> _Summands:
        """A bin is the sum of zeta_l times the mean of P_l in it."""
        binning, size, (name, _, rows) = self._model.binning, self._ell_max + 1, choice
        pair, each = pair_of_each_row(binning)[rows], np.repeat(np.arange(len(rows)), size)
        ell, means = np.tile(np.arange(size), len(rows)), bin_means(binning, size - 1)[rows].ravel()
        if self._model.ell_max is None:
            products = self._products(np.outer(ell, [1, 1, 0]), shells_of(self._tables[name], rows)[each])
            return _Summands(3, each, products, means * self._scales(name, rows)[each])
        name = next(name for name, table in self._tables.items() if {"R12_MIN", "ELL"} <= table.keys())
        (terms,) = self._summands(Choice(name, choice.column, pair[each] * size + ell))
        return terms._replace(rows=each, factors=means * terms.factors)

    def _disconnected(self, labels: np.ndarray, shells: np.ndarray, scales: np.ndarray) -> Iterator[_Summands]:
        """Two of the four fields may take their mean, which leaves a product of two. A leg with l = 0 gives

        (-1)^l sqrt(2l + 1) [xi(a) times the product of the other legs, + their mean times the product of a and delta]
        """
        for lone in range(3):
            rows = np.flatnonzero(labels[:, lone] == 0)
            ell, own, others = labels[rows, lone - 1], shells[rows, lone], np.delete(shells[rows], lone, axis=1)
            factors, none = (-1.0) ** ell * np.sqrt(2 * ell + 1) * scales[rows], np.zeros(len(rows))
            xi, between = self._means(0 * ell, own[:, None]), self._means(ell, others)
            yield _Summands(2, rows, np.column_stack([none, none, ell, none + 2, others.reshape(-1, 4)]), factors * xi)
            yield _Summands(2, rows, np.column_stack([none, none, none, none + 1, own, 0 * own]), factors * between)

    def _means(self, ells: np.ndarray, shells: np.ndarray) -> np.ndarray:
        found = np.empty(len(ells))
        for ell in np.unique(ells).tolist():
            distinct, which = np.unique(shells[ells == ell], axis=0, return_inverse=True)
            found[ells == ell] = self._two.correlations(Kernels(("", ""), ell, distinct))[which.ravel()]
        return found


def _diagonal(sums: "csr_array", covariance: np.ndarray) -> np.ndarray:
    """Where the covariance is only a diagonal, each row must have one summand."""
    if covariance.ndim == 1:
        return sums.power(2) @ covariance
    found, rows = np.zeros(sums.shape[0]), np.flatnonzero(np.diff(sums.indptr))
    for some in (rows[start : start + _ROWS_AT_ONCE] for start in range(0, len(rows), _ROWS_AT_ONCE)):
        found[some] = sums[some].multiply(sums[some] @ covariance).sum(axis=1)
    return found


def _but_noise_alone(weights: Weights) -> Weights:
    def without(links: tuple[Pair, ...]) -> np.ndarray:
        found = weights(links).copy()
        found[(NOISE,) * len(links)] = 0
        return found

    return without
