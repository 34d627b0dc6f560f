"""From the sums of each region to the samples of a jackknife or bootstrap, and what is wrong with them."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import starmap

import numpy as np

from ...config.covariance import Covariance
from ...covariance.resampling import effective_regions, fewest_regions, multiplicities, stacked
from ...covariance.rescaling import Scaled, excesses, rescaled
from ...estimators.counts import Arrays, Counts
from ...recipe import Recipe
from ...routes import route_of
from ...statistics import statistic_of
from ...statistics.protocol import Estimate
from ...statistics.sampled import flags_of, sampled, sampled_in

Stream = Callable[[Callable[..., Arrays], Iterable[tuple[np.ndarray]], int], Iterable[Arrays]]

_UNEVEN = 1 / 3  # of the regions. Where a count fills fewer, the user is told.
_TOO_FEW = "That is too few to resample, so the errors that rest on them are NaN"
_FEW = "So their errors are that rough, and their covariance can be inverted only for fewer values than that"
_NOT_RESCALED = (
    "covariance: an earlier release began this run, and its counts lack what scales the randoms to each sample. So "
    "these are the errors for a known mean density, which are too large where the clustering is strong. To mend "
    "them, count again with `threepcf run --overwrite`"
)


def unwatched(function: Callable[..., Arrays], arguments: Iterable[tuple[np.ndarray]], total: int) -> Iterable[Arrays]:
    return starmap(function, arguments)


class Regions:
    """The sums of each region, from which any sample can be estimated.

    `sums` are not yet finished by their route. `weights` are [region, part, data | scaled randoms], or None in a store
    of a format that lacks them.
    """

    def __init__(self, recipe: Recipe, whole: Counts, sums: Arrays, weights: np.ndarray | None) -> None:
        self._recipe, self._whole, self._sums, self._route = recipe, whole, sums, route_of(recipe)
        self._statistic, finished = statistic_of(recipe), self._route.finish(whole, whole).counts
        self._scaled = [each for each in self._statistic.rescaling.counts if each.name in finished.arrays]
        owners = np.array(recipe.owners or [""] * recipe.parts)
        self._weights = [] if weights is None else [weights[:, owners == name] for name in recipe.tracers]
        self._terms = stacked((self._terms_of(index, finished) for index in range(recipe.regions)), recipe.regions)
        self._filled = [
            effective_regions(own[each.plain] for own in self._terms[each.randoms]) for each in self._scaled
        ]
        self._fewest = fewest_regions(recipe.regions)

    def _finished(self, sums: Arrays) -> Counts:
        return self._route.finish(replace(self._whole, is_sample=True) | sums, self._whole).counts

    def _terms_of(self, index: int, whole: Counts) -> Arrays:
        """What `rescaled` needs of one region."""
        region = self._finished({name: stack[index] for name, stack in self._sums.items()})
        names = [each.randoms for each in self._scaled]
        if self._weights:
            region |= self._statistic.rescaling.modelled(region, whole)
            names += [name for each in self._scaled for name in each.with_r]
        return {name: region[name] for name in names}

    def estimate(self, times: np.ndarray) -> Estimate:
        """Of the sample that has each region so many times."""
        # A sample is a sum, never the total less a region, so that what is empty stays exactly zero.
        sample = self._finished({name: np.tensordot(times, stack, 1) for name, stack in self._sums.items()})
        if self._weights:
            e = excesses(self._weights, times)[self._recipe.vertices]
            sample = rescaled(sample, self._scaled, self._terms, times, e)
        for each, filled in zip(self._scaled, self._filled, strict=True):
            if filled < self._fewest:  # without randoms, all that rests on this count is NaN
                sample |= {each.randoms: sample[each.randoms].copy()}
                sample[each.randoms][each.own] = 0
        return self._statistic.estimate(sample)

    def warnings(self) -> list[str]:
        regions, found = self._recipe.regions, [] if self._weights else [_NOT_RESCALED]
        mend = (
            "The regions share out the primary's tracer, so cut the tracers to their overlap with `select`"
            if self._recipe.owners
            else "They crowd where the survey is densest, so measure a dense part on its own, weight it down"
        )
        for low, high, fault in ((0, self._fewest, _TOO_FEW), (self._fewest, _UNEVEN * regions, _FEW)):
            crowded: dict[str, float] = {}
            for each, filled in zip(self._scaled, self._filled, strict=True):
                if low <= filled < high:
                    crowded.setdefault(self._in_words(each), filled)
            if what := " and ".join(f"{words} cover in effect {filled:.1f}" for words, filled in crowded.items()):
                found.append(
                    f"covariance: of the {regions} regions, {what}. {fault}. {mend}, use more regions, or take the "
                    "errors from a suite of mocks"
                )
        return found

    def _in_words(self, count: Scaled) -> str:
        what, names = ("pairs", "triplets", "quadruplets")[len(count.vertices) - 2], self._recipe.binning.vertices
        return f"the {what}" + (f" of tracers ({', '.join(names[each] for each in count.vertices)})" if names else "")


def resampled_columns(
    whole: Estimate, estimate: Callable[[np.ndarray], Estimate], wanted: Covariance, seed: int,
    stream: Stream = unwatched,
) -> Arrays:  # fmt: skip
    """The samples of each `Sampled` column, each estimated afresh. `whole` is told of rows that are unstable in any.

    One such sample can inflate an error many times over, though the whole survey is stable.
    """
    assert wanted.regions
    flags: dict[tuple[str, str], np.ndarray | bool] = defaultdict(bool)

    def columns(times: np.ndarray) -> Arrays:
        tables, found = estimate(times).tables, {}
        for name, each in sampled_in(tables).items():
            found[name] = tables[each.table][each.column]
            for flag in sorted(tables[each.table].keys() & flags_of(each.column)):
                flags[name, flag] |= tables[each.table][flag]
        return found

    count = wanted.sample_count
    samples = stacked(stream(columns, zip(multiplicities(wanted.kind, wanted.regions, count, seed)), count), count)
    for (name, flag), in_any in flags.items():
        table, column, _, takes_flags, _ = sampled(name)
        if more := np.count_nonzero(in_any & ~whole.tables[table][flag]):
            whole.warnings.append(
                f"covariance: for {more} rows of {table.upper()}, the edge correction is unstable only in some "
                f"samples, so {column}_ERR may be too large or NaN.{f' They are flagged {flag} too.' * takes_flags} "
                "Use more randoms or regions, or a lower ell_max"
            )
            whole.tables[table] = whole.tables[table] | {flag: whole.tables[table][flag] | (in_any & takes_flags)}
    return samples
