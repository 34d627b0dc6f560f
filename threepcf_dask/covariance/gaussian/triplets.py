"""The pairings of two products of three fields. The sums over m and over the direction of s are taken first.

That leaves a matrix K between the radial functions of the head and those of the tail, for signal and noise alike:

    Cov = sum over h and t of K_ht, times the integral over s of head_h(s; a, a') tail_t(s; b, b')
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .block import Meeting
from .links import PARTS, SIGNAL
from .survey import Pair

_VALUES_AT_ONCE, _FEWEST_NODES = 300_000, 32


class _Functions(NamedTuple):
    """The radial functions of a link, or of the two that make a head."""

    angular: np.ndarray  # [(term, cosine), function]
    parts: np.ndarray  # [link, function]
    values: Callable[[slice], np.ndarray]  # [pair of shells, function, node]


def _link(
    meeting: Meeting, tracers: Pair, ells: tuple[int, int], m: np.ndarray
) -> tuple[list[range], np.ndarray, np.ndarray]:
    """The L of each part; and for all their functions, the signal's first, the angular factors and the parts."""
    orders, factors = zip(*(meeting.angular(part, tracers, ells, m) for part in PARTS), strict=True)
    angular = np.concatenate(factors, axis=-1)
    return list(orders), angular.reshape(-1, angular.shape[-1]), np.repeat(PARTS, list(map(len, orders)))


def _between(meeting: Meeting, leg: int) -> _Functions:
    orders, angular, parts = _link(meeting, meeting.tracers(leg), meeting.ells(leg), meeting.m[:, leg])
    radial, (a, b) = (
        [meeting.radial.between(part, *meeting.ells(leg), orders[part]) for part in PARTS],
        meeting.shells[leg].T,
    )
    return _Functions(
        angular, parts[None], lambda some: np.hstack([np.moveaxis(own, 0, 2)[a, b, :, some] for own in radial])
    )


def _of_two_links(
    angular: list[np.ndarray], parts: list[np.ndarray], values: Callable[[slice], np.ndarray]
) -> _Functions:
    """`values` gives [pair of shells, the first's function, the second's, node]."""

    def flat(some: slice) -> np.ndarray:
        found = values(some)
        return found.reshape(len(found), -1, found.shape[-1])

    both = (angular[0][:, :, None] * angular[1][:, None]).reshape(len(angular[0]), -1)
    return _Functions(both, np.reshape(np.meshgrid(*parts, indexing="ij"), (2, -1)), flat)


def _centred(meeting: Meeting, leg: int) -> _Functions:
    """The primaries with each other, and the head with the head. It has the volume in."""
    orders, angular, parts = _link(meeting, meeting.ends(leg, False)[0], (0, 0), 0 * meeting.m[:, leg])
    xi, own = np.vstack(meeting.radial.of_primaries(orders[SIGNAL], meeting.backdrop.strata)), _between(meeting, leg)
    return _of_two_links(
        [angular, own.angular], [parts, *own.parts], lambda some: xi[:, None, some] * own.values(some)[:, None]
    )


def _crossed(meeting: Meeting, leg: int) -> _Functions:
    """Each head with the other row's primary. It has the volume in."""
    radial, (l1, l2), (a, b), ends = meeting.radial, meeting.ells(leg), meeting.shells[leg].T, meeting.ends(leg, True)
    links = [
        _link(meeting, ends[0], (l1, 0), meeting.m[:, leg] * [1, 0]),
        _link(meeting, ends[1], (0, l2), meeting.m[:, leg] * [0, 1]),
    ]
    left, right = (
        np.vstack([radial.to_shell(part, ell, orders[part]) for part in PARTS]).swapaxes(0, 1)
        for ell, (orders, _, _) in zip((l1, l2), links, strict=True)
    )

    def values(some: slice) -> np.ndarray:
        found = (left[a, :, some] * radial.volumes[some])[:, :, None] * right[b, None, :, some]
        found[:, -1, -1] = radial.two_hats[a, b, some] * radial.volumes[some]  # the noise is last
        return found

    return _of_two_links([each for _, each, _ in links], [each for _, _, each in links], values)


def _pairing(meeting: Meeting, leg: int, crossed: bool) -> np.ndarray:
    head, tail = (_crossed if crossed else _centred)(meeting, leg), _between(meeting, 1 - leg)
    weights = meeting.backdrop.weights((*meeting.ends(leg, crossed), meeting.tracers(1 - leg)))
    factors = (meeting.factors[:, None] * meeting.over_mu[:, None]).reshape(len(head.angular), -1)
    couplings = np.array([(head.angular.T * own) @ tail.angular for own in factors.T])  # K [set, h, t]
    couplings *= weights[*head.parts[:, :, None], *tail.parts]
    (sets, heads, tails), (a, b) = couplings.shape, meeting.entries[:, [leg, 1 - leg]].T
    pairs, found = [len(meeting.shells[own]) for own in (leg, 1 - leg)], np.zeros((len(a), sets))
    # The entries of a whole matrix are most of the ways to choose from both legs' pairs. Those of a diagonal are few.
    are_many = sets * pairs[0] * (pairs[1] * min(heads, tails) + heads * tails) < 3 * len(a) * heads * tails
    widest = heads * (pairs[0] if are_many else len(a))
    for some in meeting.nodes(max(_VALUES_AT_ONCE // widest, _FEWEST_NODES)) if couplings.any() else ():
        first, second = head.values(some), tail.values(some)
        if not are_many:
            found += (first[a] @ second[b].swapaxes(1, 2)).reshape(len(a), -1) @ couplings.reshape(sets, -1).T
        for own, coupling in zip(found.T, couplings, strict=True) if are_many else ():
            left, right = (coupling.T @ first, second) if tails < heads else (first, coupling @ second)
            own += (left.reshape(pairs[0], -1) @ right.reshape(pairs[1], -1).T)[a, b]
    return found


def sum_of_pairings(meeting: Meeting) -> np.ndarray:
    """[entry, set]"""
    return _pairing(meeting, 0, False) + _pairing(meeting, 0, True) + _pairing(meeting, 1, True)
