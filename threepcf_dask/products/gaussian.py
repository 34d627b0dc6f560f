"""A result's Gaussian covariance: its errors, the matrices that it keeps, and that of chosen rows on demand."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..covariance.gaussian.keys import shells_of
from ..covariance.gaussian.model import Choice, GaussianModel
from ..covariance.gaussian.pairings import Watcher
from ..display import Display, Report, progress_display
from ..errors import InputError
from ..estimators.counts import Arrays
from ..limits import MAX_COVARIANCE_ROWS
from ..statistics.protocol import Tables
from ..statistics.sampled import sampled, sampled_in

_WITHOUT = "q"  # a ratio is no product of fields
_UNSEEN_SECONDS = 0.5


def _columns(tables: Tables) -> dict[str, Arrays]:
    """Of those that are measured in shells."""
    columns = {name: {key: np.asarray(own) for key, own in table.columns.items()} for name, table in tables.items()}
    return {name: own for name, own in columns.items() if {"XI", "ZETA"} & own.keys()}


def covariances_of(tables: Tables, model: GaussianModel, watch: Watcher) -> Arrays:
    """Of each `Sampled` column, or its diagonal where no matrix is kept."""
    columns = _columns(tables)
    found: Arrays = {}
    wanted = {name: each for name, each in sampled_in(columns).items() if name != _WITHOUT}
    for whole in (True, False):
        chosen = {
            name: Choice(each.table, each.column, np.arange(len(tables[each.table])))
            for name, each in wanted.items()
            if whole == each.keeps_matrix(gaussian=True)
        }
        found |= zip(chosen, model.apart(columns, list(chosen.values()), whole, watch), strict=True)
    return found


@contextmanager
def shown_progress() -> Iterator[Watcher]:
    """It shows nothing of a short wait."""
    began = time.monotonic()
    shown: list[Display] = []
    with ExitStack() as stack:

        def watch(done: int, total: int) -> None:
            if (seconds := time.monotonic() - began) > _UNSEEN_SECONDS:
                shown[:] = shown or [stack.enter_context(progress_display(at_once=True))]
                shown[0].show(Report("covariance", done, total, seconds_left=seconds * (total / done - 1)))

        yield watch


@dataclass(frozen=True, eq=False)
class OnDemand:
    """Makes the Gaussian matrix of the rows that are chosen by name. `kept` has any whole ones that were stored."""

    tables: Tables
    stored_model: dict[str, Any]
    kept: Arrays

    def __call__(self, chosen: Arrays) -> np.ndarray:
        from scipy.linalg import block_diag

        if _WITHOUT in chosen:
            raise InputError(
                f"select: {_WITHOUT} is a ratio, which has no Gaussian covariance. Select triangles and xi"
            )
        columns = _columns(self.tables)
        legs = {shells_of(columns[sampled(name).table], slice(1)).shape[1] for name in chosen}
        if chosen.keys() <= self.kept.keys() and len(legs) == len(chosen):  # a Gaussian field has no odd moments
            return block_diag(*(self.kept[name][np.ix_(rows, rows)] for name, rows in chosen.items()))
        if (count := sum(map(len, chosen.values()))) > MAX_COVARIANCE_ROWS:
            raise InputError(
                f"select: a Gaussian covariance has at most {MAX_COVARIANCE_ROWS:,} rows, not {count:,}. Select fewer"
            )
        choices = [Choice(*sampled(name)[:2], np.asarray(rows)) for name, rows in chosen.items()]
        with shown_progress() as watch:
            return GaussianModel.from_json(self.stored_model).joint(columns, choices, watch)
