"""What the user is told of a suite's mocks: their own warnings, those that cannot be measured, and odd ones."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, RunError

log = logging.getLogger(__name__)

_MOST_SAID, _MOST_NAMED = 3, 1000  # warnings of one kind, in full; mocks in one message
_FEWEST_SIGMAS, _CHANCE = 8.0, 1e-5  # for a mock to be odd; of that in a whole suite of sound ones
_OTHER_SPLITS = 1.2  # the most over the fewest, up to which the variance differs by under a tenth
_OTHER_VOLUME = 0.2  # of the randoms' spread

Facts = dict[str, Any]


def listed(names: list[str], most: int = _MOST_NAMED) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def _kind(message: str) -> str:
    """Without its files and numbers."""
    return re.sub(r"\S*[/\d]\S*", "", message)


class Relay:
    """Says the warnings of many mocks: each once, and only a few of a kind."""

    def __init__(self) -> None:
        self._said: set[str] = set()
        self._mocks: dict[str, list[str]] = defaultdict(list)  # by kind, those that had it in new words
        self._examples: dict[str, str] = {}

    def say(self, title: str, warnings: list[str]) -> None:
        for message in warnings:
            if message not in self._said:
                self._said.add(message)
                (mocks := self._mocks[kind := _kind(message)]).append(title)
                self._examples.setdefault(kind, message)
                if len(mocks) <= _MOST_SAID:
                    log.warning("%s%s", message, "" if title in message else f" (first met in {title})")

    def sum_up(self) -> None:
        for kind, mocks in self._mocks.items():
            if more := mocks[_MOST_SAID:]:
                log.warning('suite: warnings like "%.200s" are also for %s', self._examples[kind], listed(more, 10))


def failure(faults: Mapping[str, Exception], total: int, output: Path | None) -> Exception:
    """For the mocks of these titles. With an `output`, all the others are finished there."""
    by_kind = defaultdict(list)
    for title, error in faults.items():
        by_kind[_kind(str(error))].append((title, f"{title}: " * (title not in str(error)) + str(error)))
    lines = []
    for alike in by_kind.values():
        lines += [message for _, message in alike[:_MOST_SAID]]
        lines += [f"and likewise {listed([title for title, _ in alike[_MOST_SAID:]])}"] * (len(alike) > _MOST_SAID)
    if output and (done := total - len(faults)):
        lines.append(
            f"The other {done:,} are finished and kept. Mend these or leave them out, and run the same command again. "
            f"`threepcf reduce {output} --partial` gives the result so far"
        )
    is_input = all(isinstance(error, InputError) for error in faults.values())
    first = f"suite: {len(faults):,} of {total:,} mocks cannot be measured."
    return (InputError if is_input else RunError)("\n  ".join([first, *lines]))


def _copies(titles: list[str], facts: list[Facts]) -> Iterator[str]:
    first: dict[tuple[int, str], str] = {}
    for title, own in zip(titles, facts, strict=True):
        twins = {first.setdefault(catalogue, title) for catalogue in enumerate(own["points"])} - {title}
        if twins:
            yield f"{title} and {min(twins)}"


def _odd(values: np.ndarray, least: np.ndarray | float = 0.0) -> np.ndarray:
    """For [mock, quantity]: how many times the others' scatter, which is at `least` so much, each odd one is away.

    The scatter leaves out the furthest tenth, so that a few odd mocks do not hide each other.
    """
    values = np.where(np.isfinite(values).all(axis=0), values, 0)
    kept = len(values) - max(len(values) // 10, 1)
    if kept < 2:
        return np.zeros(values.shape)
    order = abs(values - np.median(values, axis=0)).argsort(axis=0, kind="stable")
    usual = np.take_along_axis(values, order[:kept], axis=0)
    scatter = np.maximum(1.3 * usual.std(axis=0, ddof=1), least)  # a Gaussian's is that much more than is left
    sigmas = np.divide(abs(values - usual.mean(axis=0)), scatter, out=np.zeros(values.shape), where=scatter > 0)
    if sigmas.max() <= _FEWEST_SIGMAS:
        return np.zeros(values.shape)
    from scipy.special import stdtrit

    return sigmas * (sigmas > max(_FEWEST_SIGMAS, -stdtrit(kept - 1, _CHANCE / values.size)))


def _unlike(titles: list[str], facts: list[Facts], xi: np.ndarray) -> Iterator[str]:
    sizes = np.array([[each["rows"], each["weight"]] for each in facts], float)
    usual, others = np.median(sizes, axis=0), np.quantile(sizes, [0.5, 0.5] if len(sizes) < 5 else [0.25, 0.75], axis=0)
    far = (len(sizes) > 2) & (others[1] < 1.25 * others[0]) & ((sizes < usual / 2) | (sizes > 2 * usual))
    odd_sizes, odd_xi = far | (_odd(sizes, usual / usual[0] ** 0.5) > 0), _odd(xi).max(axis=1)
    for index in np.flatnonzero(odd_sizes.any(axis=1) | (odd_xi > 0)):
        (rows, weight), title = sizes[index], titles[index]
        if odd_sizes[index, 0]:
            yield f"{title} ({rows:,.0f} rows, where {usual[0]:,.0f} are usual)"
        elif odd_sizes[index, 1]:
            yield f"{title} (a total weight of {weight:.4g}, where {usual[1]:.4g} is usual)"
        else:
            yield f"{title} (xi is {odd_xi[index]:.0f} times the scatter away)"


def _elsewhere(titles: list[str], facts: list[Facts]) -> Iterator[str]:
    """From the middle and the spread of each part's own randoms, against those of the most typical mock."""
    volumes = np.array([each["volumes"] for each in facts])  # [mock, part, x y z spread points]
    if not volumes.size:
        return
    shapes = volumes[..., :4]
    typical = int(np.square(shapes - np.median(shapes, axis=0)).sum(axis=(1, 2)).argmin())
    allowed = shapes[typical, :, 3] * (_OTHER_VOLUME + 5 / np.minimum(volumes[..., 4], volumes[typical, :, 4]) ** 0.5)
    for index in np.flatnonzero((np.linalg.norm(shapes - shapes[typical], axis=2) > allowed).any(axis=1)):
        yield f"{titles[index]} covers another volume than {titles[typical]}"


def warn_of_odd_mocks(titles: list[str], facts: list[Facts], xi: np.ndarray | None) -> None:
    """`xi` is [mock, row], where that is at hand."""
    if len(titles) < 2:
        return
    if copies := list(_copies(titles, facts)):
        log.warning(
            "suite: these have the same points, and copies make the errors too small: %s. Leave the copies out",
            listed(copies, 10),
        )
    usual = Counter(tuple(each["weighted"]) for each in facts).most_common(1)[0][0]
    if others := [title for title, each in zip(titles, facts, strict=True) if tuple(each["weighted"]) != usual]:
        log.warning(
            "suite: only some mocks have a column of weights, and these differ from most: %s. Name it in `weight`, or "
            "give `weight: none`",
            listed(others, 10),
        )
    fewest, most = (end(each["splits"] for each in facts) for end in (min, max))
    if most > _OTHER_SPLITS * fewest:
        log.warning(
            "suite: the mocks have from %d to %d splits, so their randoms add unequal noise. Give them and your survey "
            "one number of `splits`",
            fewest, most,
        )  # fmt: skip
    if unlike := list(_unlike(titles, facts, np.zeros((len(titles), 1)) if xi is None else xi)):
        log.warning(
            "suite: far unlike the other mocks, which can spoil the errors: %s. Check for a file that is cut short or "
            "of another kind",
            listed(unlike, 10),
        )
    if elsewhere := list(_elsewhere(titles, facts)):
        log.warning(
            "suite: by its randoms, %s. If these are caps of one survey and not mocks, give them as `parts`",
            listed(elsewhere, 10),
        )
