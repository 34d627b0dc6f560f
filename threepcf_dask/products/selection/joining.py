"""Selections that share their mocks or regions, as one."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from astropy.table import Table, vstack

from ...errors import InputError
from .noise import Noise, gathered
from .origin import Origin, RowSet
from .repeats import unrepeated

log = logging.getLogger(__name__)

_MOST_SHIFT = 0.02  # of a bound, as a share of a typical region's side, without a warning


def _mock_numbers(listing: Table) -> list[tuple[int, ...]]:
    """For each mock, the numbers in its file's name, less those that are the same for all."""
    numbers = [tuple(map(int, re.findall(r"[0-9]+", name))) for name in listing["FILE"]]
    varies = [len(set(place)) > 1 for place in zip(*numbers, strict=False)]
    return [tuple(number for number, kept in zip(own, varies, strict=False) if kept) for own in numbers]


def _compare_mocks(one: Table, other: Table) -> None:
    numbers, files = (_mock_numbers(one), _mock_numbers(other)), (list(one["FILE"]), list(other["FILE"]))
    if any(ours != theirs and sorted(ours) == sorted(theirs) for ours, theirs in (numbers, files)):
        raise InputError("join: by their files' names, these are the same mocks in another order. Name them alike")
    for at, (ours, theirs) in enumerate(zip(*numbers, strict=True)):
        if ours and theirs and set(ours) != set(theirs):
            log.warning(
                "join: %s is paired with %s. Unless each such pair is one realisation, the covariance between the "
                "selections is wrong", files[0][at], files[1][at],
            )  # fmt: skip
            return


def _compare_regions(*listings: Table) -> None:
    """Two runs with the same randoms have nearly the same bounds, since a cut falls between points of any kind."""
    refusal = InputError("join: these selections have other regions. Use a suite, whose mocks they can share")
    if len(listings[0]) != len(listings[1]):
        raise refusal
    ends = [[[own[f"{axis}_{end}"] for axis in "XYZ"] for own in listings] for end in ("MIN", "MAX")]
    low, high = bounds = np.array(ends)  # [low | high, selection, axis, region]
    finite = np.isfinite(bounds)
    if (finite[:, 0] != finite[:, 1]).any() or (low.max(axis=0) > high.min(axis=0)).any():
        raise refusal
    shift = abs(bounds[:, 0][finite[:, 0]] - bounds[:, 1][finite[:, 1]]).max(initial=0)
    sides = (high[0] - low[0])[finite[:, 0].all(axis=0)]
    if shift > (_MOST_SHIFT * np.median(sides) if len(sides) else 0):
        log.warning(
            "join: the regions' bounds differ by up to %.3g Mpc/h. Unless that is a small part of a region, the "
            "covariance between the selections is too small", shift,
        )  # fmt: skip


def _compare(one: Noise, other: Noise) -> None:
    if one.kind != other.kind or len(_samples(one)) != len(_samples(other)):
        ours, theirs = (f"{len(_samples(each))} samples ({each.kind})" for each in (one, other))
        raise InputError(f"join: one has {ours} and another {theirs}. They must share their mocks or regions")
    if one.kind == "bootstrap" and one.seed != other.seed:
        raise InputError("join: these bootstraps drew their regions with other seeds. Measure both with one `seed`")
    if one.listing is not None and other.listing is not None:
        (_compare_mocks if one.kind == "mocks" else _compare_regions)(one.listing, other.listing)


def _samples(noise: Noise) -> np.ndarray:
    if noise.samples is None:
        raise InputError(
            "join: only samples give the covariance between selections, and one of these has none. "
            "For rows of one result, name them all in one `select`"
        )
    return noise.samples


def _side_by_side(noises: Sequence[Noise], kept: np.ndarray) -> np.ndarray:
    from scipy.linalg import block_diag

    return block_diag(*(noise.needed_matrix() for noise in noises))[np.ix_(kept, kept)]


def _joint_origin(origins: Sequence[Origin], kept: np.ndarray) -> Origin:
    from scipy.linalg import block_diag

    sets = [own for origin in origins for own in origin.sets]
    if any(origin.basis is not None for origin in origins):
        bases = [np.eye(len(origin)) if origin.basis is None else origin.basis for origin in origins]
        return Origin(tuple(sets), block_diag(*bases)[:, kept])
    own_kept = _shares(kept, [len(own.rows) for own in sets])
    return Origin(tuple(RowSet(own.rows[rows], own.config) for own, rows in zip(sets, own_kept, strict=True)))


def _shares(indices: np.ndarray, lengths: list[int]) -> list[np.ndarray]:
    """Indices into some arrays laid end to end, as indices into each."""
    ends = np.cumsum([0, *lengths])
    return [indices[(ends[at] <= indices) & (indices < ends[at + 1])] - ends[at] for at in range(len(lengths))]


def _joint_rows(tables: Sequence[Table]) -> Table:
    """Only the keywords that hold for all are kept."""
    rows = vstack([table.copy() for table in tables], metadata_conflicts="silent")
    rows.meta = {key: own for key, own in tables[0].meta.items() if all(each.meta.get(key) == own for each in tables)}
    rows["SELECTION"] = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    return rows


def join(
    values: Sequence[np.ndarray], tables: Sequence[Table], noises: Sequence[Noise], origins: Sequence[Origin]
) -> tuple[np.ndarray, Table, Noise, Origin]:
    samples = list(map(_samples, noises))
    first = next((noise for noise in noises if noise.listing is not None), noises[0])
    for noise in noises:
        _compare(first, noise)
    if len({noise.is_mean(own) for noise, own in zip(noises, values, strict=True)}) > 1:
        log.warning("join: some of these values are the mean of the mocks, and others are not. See `with_values_of`")
    rows, joint = _joint_rows(tables), gathered([(own, np.arange(own.shape[1])) for own in samples])
    kept = unrepeated("join", rows, joint)
    # Nothing here knows the Gaussian terms between two selections. Without them, the matrix still gives weights.
    weights = partial(_side_by_side, noises, kept) if all(noise.source is not None for noise in noises) else None
    noise = replace(first, samples=gathered([(joint, kept)]), source=weights, whole=False)
    noise.check_count("join")
    return np.concatenate(values)[kept], rows[kept], noise, _joint_origin(origins, kept)
