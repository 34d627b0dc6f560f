"""Which rows a selection's values come from, so that a model or another result can be brought into the same form."""

import logging
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from astropy.table import Table

from ...config.likeness import unlike_settings
from ...errors import InputError
from ...statistics.protocol import Tables
from ...statistics.sampled import flags_of, is_key, keywords_of, sampled

log = logging.getLogger(__name__)

PLACES = ("NAME", "ROW", "SELECTION")  # the columns of `Selection.rows` that are not keys


class Measured(Protocol):
    @property
    def tables(self) -> Tables: ...


class RowSet(NamedTuple):
    """Rows of one result, and its configuration."""

    rows: Table
    config: dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Origin:
    sets: tuple[RowSet, ...]  # one for each selection that was joined
    basis: np.ndarray | None = None  # [row, value], where the values are sums of the rows

    def __len__(self) -> int:
        return sum(len(each.rows) for each in self.sets)

    def projected(self, vector: np.ndarray) -> np.ndarray:
        """The values that follow from a number for each row."""
        return vector if self.basis is None else vector @ self.basis

    def values_in(self, results: tuple[Measured, ...]) -> np.ndarray:
        if all(each.config is self.sets[0].config for each in self.sets) and len(results) == 1:
            results *= len(self.sets)
        if len(results) != len(self.sets):
            raise InputError(
                f"these rows are from {len(self.sets)} selections. Give one result for each, in the order of `join`"
            )
        return self.projected(np.concatenate(list(map(_values_in, results, self.sets))))

    def is_like(self, other: "Origin") -> bool:
        """Whether each value stands for the same thing in both."""
        if [_labels(each.rows) for each in self.sets] != [_labels(each.rows) for each in other.sets]:
            return False
        if self.basis is None or other.basis is None:
            return self.basis is other.basis
        return self.basis.shape == other.basis.shape and np.allclose(self.basis, other.basis, rtol=0, atol=1e-6)


def keys_of(table: Table) -> list[str]:
    return [column.name for column in table.itercols() if is_key(column.name, column)]


def warn_of_flags(name: str, rows: Table) -> None:
    for flag in flags_of(sampled(name).column):
        if flag in rows.colnames and (flagged := np.count_nonzero(rows[flag])):
            log.warning(
                "select: %d rows of %s have the flag %s. To leave them out, add `and not %s`", flagged, name, flag, flag
            )


def _labels(rows: Table) -> dict[str, list[Any]]:
    return {key: rows[key].tolist() for key in rows.colnames if key == "NAME" or key not in PLACES}


def _values_in(result: Measured, wanted: RowSet) -> np.ndarray:
    if not hasattr(result, "tables"):
        raise InputError(f"give a Result, such as `Result.read(path)`, and not a {type(result).__name__}")
    values = np.empty(len(wanted.rows))
    for name in np.unique(wanted.rows["NAME"]):
        own = wanted.rows["NAME"] == name
        values[own] = _matching(str(name), wanted.rows[own], result.tables)
    if unlike := unlike_settings(wanted.config, getattr(result, "config", {})):
        log.warning(
            "with_values_of: the two measurements differ in %s. This covariance may not suit those values: "
            "measure both alike", ", ".join(unlike),
        )  # fmt: skip
    return values


def _matching(name: str, wanted: Table, tables: Tables) -> np.ndarray:
    """The values of the rows that have the keys of those `wanted`, wherever they stand."""
    owner, column, *_ = sampled(name)
    if owner not in tables:
        raise InputError(f"that result has no {owner}. Measure it with the same statistic")
    table = tables[owner]
    keys = [key for key in wanted.colnames if key not in PLACES and not np.ma.is_masked(wanted[key])]
    for keyword in keywords_of(owner):
        if (own := table.meta.get(keyword)) != (ours := wanted.meta.get(keyword)):
            raise InputError(f"that result's {owner} has the {keyword} {own}, and not {ours}. Measure both alike")
    alike = set(keys) == set(keys_of(table))
    places = {key: row for row, key in enumerate(table.iterrows(*keys))} if alike else {}
    rows = [places.get(key, -1) for key in wanted.iterrows(*keys)]
    if min(rows) < 0:
        raise InputError(f"that result's {owner} has other bins or tracers. Measure both alike")
    if len(set(rows)) < len(rows):
        raise InputError(f"some of these rows of {name} have the same keys, so one result cannot give them all")
    if not np.isfinite(values := np.array(table[column])[rows]).all():
        raise InputError(f"that result's {name} is NaN in {(~np.isfinite(values)).sum()} of these rows. Leave them out")
    warn_of_flags(name, table[rows])
    return values
