"""Chosen rows of a result as one vector, with their covariance."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from astropy.table import Table, vstack

from .. import limits
from ..config.likeness import unlike_settings
from ..covariance.resampling import covariance_in_blocks, hartlap, sample_covariance
from ..errors import InputError
from ..estimators.counts import Arrays
from ..estimators.edge_correction import WORST_CONDITION
from ..expressions import Field, parse, truth
from ..statistics.protocol import Tables
from ..statistics.sampled import flags_of, is_key, keywords_of, sampled
from .mapped import block_slices, columns_of, is_mapped

log = logging.getLogger(__name__)

_ROUNDING = 1e-5  # of the largest error in the same shells. It allows for mixed precision.
_MOST_EXCESS = 1.2  # of a resampled chi-square over its due, without a warning
# Where two vertices hold one tracer, swapping them gives a row again. Each of these keeps one row of such a pair.
_ONE_OF_EACH = ("R12_MIN < R13_MIN or L1 <= L2", "R13_MIN <= THIRD_MIN", "R12_MIN <= THIRD_MIN")
_AGAINST_SUMS = (
    "Leave out triangles beside their multipoles, more third bins than a pair of shells has multipoles, and shells of "
    "xi that others fill"
)


class Measured(Protocol):
    @property
    def tables(self) -> Tables: ...


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """What `Result.select` returns.

    Attributes
    ----------
    values : array of n
        The chosen rows, in the order of the arguments. For a suite they are the mean of its mocks.
    covariance : array of (n, n)
        Their joint covariance. For a suite it is that of one mock.
    rows : Table of n
        Each value's NAME in `select`, its ROW in that table, and that row's shells (Mpc/h) and labels.
    hartlap : float
        What the inverse covariance is multiplied by: (N - n - 2) / (N - 1) for N mocks, and otherwise 1.
    """

    values: np.ndarray
    covariance: np.ndarray
    rows: Table
    hartlap: float
    _config: dict[str, Any] = field(default_factory=dict)  # of the result that the covariance is from

    def __repr__(self) -> str:
        names = list(self.rows["NAME"])
        counts = ", ".join(f"{name}: {names.count(name)} rows" for name in dict.fromkeys(names))
        return f"<Selection {counts}, hartlap: {self.hartlap:.3g}>"

    def with_values_of(self, result: Measured) -> "Selection":
        """The same rows and covariance, with the values of another result that has the same bins.

        Use it to fit a survey with the covariance of its mocks: `suite.select(xi=True).with_values_of(survey)`.
        A warning names any other setting that differs, such as the cosmology.
        """
        if not hasattr(result, "tables"):
            raise InputError(f"give a Result, such as `Result.read(path)`, and not a {type(result).__name__}")
        values = np.empty(len(self.values))
        for name in np.unique(self.rows["NAME"]):
            own = self.rows["NAME"] == name
            values[own] = _matching(str(name), self.rows[own], result.tables)
        if unlike := unlike_settings(self._config, getattr(result, "config", {})):
            log.warning(
                "with_values_of: the two measurements differ in %s. This covariance may not suit those values: "
                "measure both alike", ", ".join(unlike),
            )  # fmt: skip
        return replace(self, values=values)

    def chi2(self, model: Any) -> float:
        """hartlap (values - model) C^-1 (values - model). A singular covariance is refused.

        Parameters
        ----------
        model : float or array of n
            The prediction for each of `rows`, or one for all.
        """
        model = _as_array(model)
        if model.dtype.kind not in "iuf" or model.shape not in ((), self.values.shape):
            raise InputError(f"the model must be one real number, or one for each of the {len(self.values)} rows")
        if not np.isfinite(model).all():
            raise InputError("the model holds NaN or infinity. Select only the rows that it predicts")
        errors = np.sqrt(np.where(self.covariance.diagonal() > 0, self.covariance.diagonal(), np.inf))
        variances, modes = np.linalg.eigh(correlation := self.covariance / np.outer(errors, errors))
        if variances[0] * WORST_CONDITION <= variances[-1]:
            mend = "; ".join(_against_repeats(self.rows, correlation))
            raise InputError(
                "this covariance is singular, since some rows follow from others. "
                + (f"Some repeat others: {mend}" if mend else _AGAINST_SUMS)
            )
        return self.hartlap * float((((self.values - model) / errors @ modes) ** 2 / variances).sum())


def _against_repeats(rows: Table, correlation: np.ndarray) -> Iterator[str]:
    """For each name that has rows twice, the condition that drops only such rows, and leaves none twice."""
    repeats = (abs(correlation) > 1 - _ROUNDING**2) & ~np.eye(len(rows), dtype=bool)
    for name in dict.fromkeys(rows["NAME"]):
        own = np.flatnonzero(rows["NAME"] == name)
        twins, table = repeats[np.ix_(own, own)], rows[own]
        table = table[[key for key in table.colnames if not np.ma.is_masked(table[key])]]
        for condition in _ONE_OF_EACH if twins.any() else ():
            with suppress(InputError):  # it is for another table
                kept = _chosen(name, table, condition)
                if twins[~kept][:, kept].any(axis=1).all() and not twins[np.ix_(kept, kept)].any():
                    yield f"for {name}, add `and ({condition})`"
                    break


def _keys(table: Table) -> list[str]:
    return [column.name for column in table.itercols() if is_key(column.name, column)]


def _matching(name: str, wanted: Table, tables: Tables) -> np.ndarray:
    """The values of the rows that have the keys of those `wanted`, wherever they stand."""
    owner, column, *_ = sampled(name)
    if owner not in tables:
        raise InputError(f"that result has no {owner}. Measure it with the same statistic")
    table = tables[owner]
    keys = [key for key in wanted.colnames[2:] if not np.ma.is_masked(wanted[key])]
    for keyword in keywords_of(owner):
        if (own := table.meta.get(keyword)) != (ours := wanted.meta.get(keyword)):
            raise InputError(f"that result's {owner} has the {keyword} {own}, and not {ours}. Measure both alike")
    alike = set(keys) == set(_keys(table))
    places = {key: row for row, key in enumerate(table.iterrows(*keys))} if alike else {}
    rows = [places.get(key, -1) for key in wanted.iterrows(*keys)]
    if min(rows) < 0:
        raise InputError(f"that result's {owner} has other bins or tracers. Measure both alike")
    if not np.isfinite(values := np.array(table[column])[rows]).all():
        raise InputError(f"that result's {name} is NaN in {(~np.isfinite(values)).sum()} of these rows. Leave them out")
    _warn_of_flags(name, table[rows])
    return values


def _as_array(given: Any) -> np.ndarray:
    try:
        return np.asarray(given)
    except ValueError:  # it is ragged
        return np.array(None)


def _chosen(name: str, table: Table, condition: Any) -> np.ndarray:
    def find(column: str) -> Field:
        if column.upper() not in table.colnames:
            raise InputError(f"there is no column {column}. It has {', '.join(table.colnames)}")
        return Field(table.colnames.index(column.upper()))

    if isinstance(condition, str):
        try:
            expression = parse(condition, find)
            for each in expression.fields:
                column = table.columns[each.column]
                if (column.dtype.kind == "U") != (each in expression.words):
                    raise InputError(f"{column.name} holds {'text' if column.dtype.kind == 'U' else 'numbers'}")
            columns = [np.array(table.columns[each.column]) for each in expression.fields]
            return truth(expression.evaluate(columns, len(table)))
        except InputError as error:
            raise InputError(f"select: {name}: {error}") from None
    mask = _as_array(condition)
    if mask.dtype != bool or mask.shape not in ((), (len(table),)):
        raise InputError(f"select: {name}: give a condition as text, True for all rows, or a boolean for each row")
    return np.broadcast_to(mask, len(table))


def _scatters(table: Table, errors: np.ndarray) -> np.ndarray:
    """False for a row whose error is only rounding, such as an odd multipole of xi in a box."""
    bins = np.column_stack([table[key] for key in table.colnames if key.endswith("_MIN")] or [np.arange(len(table))])
    own = np.unique(bins, axis=0, return_inverse=True)[1].ravel()
    np.fmax.at(largest := np.zeros(len(table)), own, np.where(np.isfinite(errors), errors, 0))
    return errors > _ROUNDING * largest[own]


def _usable(name: str, table: Table, condition: Any) -> np.ndarray:
    """The indices of the chosen rows that have a value and an error."""
    column, chosen = sampled(name).column, _chosen(name, table, condition)
    errors = np.array(table[f"{column}_ERR"])
    finite = chosen & np.isfinite(table[column]) & np.isfinite(errors)
    kept = finite & _scatters(table, errors)
    if not kept.any():
        raise InputError(
            f"select: {name}: no row meets the condition{' and has a value and an error' * bool(chosen.any())}"
        )
    for fault, rows in {"are NaN, or NaN in a sample,": chosen & ~finite, "have no scatter,": finite & ~kept}.items():
        if rows.any():
            log.warning("select: %d rows of %s %s and are left out. See `rows`", rows.sum(), name, fault)
    _warn_of_flags(name, table[kept])
    return np.flatnonzero(kept)


def _warn_of_flags(name: str, rows: Table) -> None:
    for flag in flags_of(sampled(name).column):
        if flag in rows.colnames and (flagged := np.count_nonzero(rows[flag])):
            log.warning(
                "select: %d rows of %s have the flag %s. To leave them out, add `and not %s`", flagged, name, flag, flag
            )


def _gaussian(images: Arrays, chosen: Arrays) -> np.ndarray:
    """A Gaussian field has no odd moments, so xi and zeta are independent."""
    from scipy.linalg import block_diag

    if len(chosen.keys() - {"xi"}) > 1:
        raise InputError("select: a Gaussian covariance holds no terms between two tables of zeta. Select from one")
    return block_diag(*(images[f"cov_{name}"][np.ix_(rows, rows)] for name, rows in chosen.items()))


def _joint_covariance(parts: list[tuple[np.ndarray, np.ndarray]], kind: str, shape: tuple[int, int]) -> np.ndarray:
    def joined(samples: slice) -> np.ndarray:
        return np.hstack([columns_of(image[samples], rows) for image, rows in parts])

    if 8 * shape[0] * shape[1] > limits.MAX_HELD_BYTES and any(is_mapped(image) for image, _ in parts):
        return covariance_in_blocks(lambda: map(joined, block_slices(shape)), kind)
    return sample_covariance(joined(slice(None)), kind)


def _from_samples(
    parts: list[tuple[np.ndarray, np.ndarray]], kind: str, regions: int | None
) -> tuple[np.ndarray, float]:
    """Each part is an image [sample, row], and the rows that are chosen of it."""
    count, rows = len(parts[0][0]), sum(len(own) for _, own in parts)
    independent, needed = min(count, regions or count), rows + (3 if kind == "mocks" else 1)
    what = "mocks" if kind == "mocks" else "regions" if independent == regions else "samples"
    if independent < needed:
        raise InputError(
            f"select: {independent} {what} are too few to invert the covariance of {rows} values, which needs "
            f"{needed} and should have many more. Select fewer rows"
        )
    if kind != "mocks" and not (excess := 1 / hartlap(independent, rows)) <= _MOST_EXCESS:
        log.warning(
            "select: with %d %s for %d values, chi2 will on average be %s too large, and a fit's errors too small. "
            "No factor corrects that. Select fewer rows",
            independent, what, rows, f"roughly {excess:.2g} times" if np.isfinite(excess) else "many times",
        )  # fmt: skip
    return _joint_covariance(parts, kind, (count, rows)), hartlap(count, rows) if kind == "mocks" else 1.0


def select(
    tables: Tables, images: Arrays, kind: str | None, conditions: dict[str, Any], config: dict[str, Any]
) -> Selection:
    names = list(dict.fromkeys(image.partition("_")[2] for image in images))
    if not (kind and names):
        raise InputError("select: this result has no covariance. Measure with `covariance`, or as a suite")
    if (unknown := conditions.keys() - names) or not conditions:
        lack = f"{min(unknown)} has no covariance in this result" if unknown else "nothing is named"
        older = "" if "xi" in names else ". `threepcf reduce` adds the errors of xi and Q to a result of release 0.2"
        raise InputError(f"select: {lack}. Give a condition for any of {', '.join(names)}{older}")
    values, keys, chosen = [], [], {}
    for name, condition in conditions.items():
        table = tables[sampled(name).table]
        chosen[name] = rows = _usable(name, table, condition)
        values.append(np.array(table[sampled(name).column])[rows])
        own = {key: table[key][rows] for key in _keys(table)}
        keys.append(Table({"NAME": [name] * len(rows), "ROW": rows, **own}, meta=table.meta))
    if all(f"sample_{name}" in images for name in chosen):
        parts = [(images[f"sample_{name}"], rows) for name, rows in chosen.items()]
        covariance, factor = _from_samples(parts, kind, len(tables["regions"]) if "regions" in tables else None)
    else:
        covariance, factor = _gaussian(images, chosen), 1.0
    return Selection(np.concatenate(values), covariance, vstack(keys), factor, config)
