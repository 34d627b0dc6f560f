"""The pairings of two products of four fields, in an isotropic field. With s along z, each term is one (m1, m2, m3).

A term is the integral over s of a head times two tails. Each tail is a mixture of signal and noise.
"""

from functools import reduce
from itertools import product

import numpy as np

from .block import Meeting
from .links import NOISE, PARTS, SIGNAL
from .terms import unique_rows

_NODES_AT_ONCE = 256  # of all mixtures together


def _mixtures(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights as a sum of heads [mixture, part, part] times, for each tail, one of [mixture, tail, part]."""
    heads, plain = np.moveaxis(weights.reshape(2, 2, -1), -1, 0), weights[SIGNAL, SIGNAL]
    tails = np.array([plain[:, SIGNAL], plain[SIGNAL]]) / (plain[SIGNAL, SIGNAL] or 1)
    if np.allclose(reduce(np.multiply.outer, tails, heads[0]), weights, rtol=1e-12, atol=0):  # as with one density
        return heads[:1], tails[None]
    return heads, np.eye(2)[list(product(PARTS, repeat=2)),]


def _between(meeting: Meeting, leg: int, m: np.ndarray) -> np.ndarray:
    """[m, pair of shells, part, node]"""
    links = []
    for part in PARTS:
        orders, factors = meeting.angular(part, meeting.tracers(leg), meeting.ells(leg), m)
        radial = meeting.radial.between(part, *meeting.ells(leg), orders)[:, *meeting.shells[leg].T]
        links.append(np.tensordot(factors[:, 0], radial, 1))
    return np.stack(links, axis=2)


def _crossed(meeting: Meeting, leg: int) -> np.ndarray:
    """[pair of shells, part, part, node]: each head with the other row's primary, for which m is zero."""
    radial, (l1, l2), (a, b), sides = meeting.radial, meeting.ells(leg), meeting.shells[leg].T, []
    for tracers, ells in zip(meeting.ends(leg, True), [(l1, 0), (0, l2)], strict=True):
        own = [meeting.angular(part, tracers, ells, np.zeros((1, 2), int)) for part in PARTS]
        values = [radial.to_shell(part, max(ells), own[part].orders)[0] for part in PARTS]
        sides.append((np.array([each.factors.item() for each in own]), np.stack(values, axis=1)))
    (of_left, left), (of_right, right) = sides
    found = left[a, :, None] * right[b, None]
    found[:, NOISE, NOISE] = radial.two_hats[a, b]
    return found * np.outer(of_left, of_right)[..., None] * radial.volumes


def sum_of_pairings(meeting: Meeting) -> np.ndarray:
    """[entry, set]. All four fields are of one tracer."""
    from ...kernels.integrals import add_triple_products

    heads, tails = _mixtures(meeting.backdrop.weights((meeting.tracers(0),) * 4))
    orders, of_term = zip(*(unique_rows(meeting.m[:, leg]) for leg in range(3)), strict=True)
    links = [_between(meeting, leg, m) for leg, m in enumerate(orders)]
    total = np.zeros((len(meeting.entries), meeting.factors.shape[1]))
    own, factors = meeting.angular(SIGNAL, meeting.tracers(0), (0, 0), np.zeros((1, 2), int))
    xi = np.vstack(meeting.radial.of_primaries(own, meeting.backdrop.strata)) * [[factors.item()], [1]]
    for head in range(3):
        legs, at_zero = [head, *(leg for leg in range(3) if leg != head)], ~orders[head].any(axis=1)
        crossed = heads.reshape(-1, 4) @ _crossed(meeting, head).reshape(len(meeting.shells[head]), 4, -1)
        if head == 0:  # the primaries' own link goes with it too
            kept, first = np.arange(len(meeting.m)), np.einsum("xqn,mpqn->mpxn", heads.swapaxes(1, 2) @ xi, links[0])
            first[at_zero] += crossed
        else:
            kept, first = np.flatnonzero(at_zero[of_term[head]]), crossed[None]
        terms = np.column_stack([of_term[leg][kept] for leg in legs]) * [head == 0, 1, 1]
        integrals = np.zeros((len(kept), len(meeting.entries)))
        for some in meeting.nodes(_NODES_AT_ONCE // len(heads)):
            mixed = [tails[:, place] @ links[leg][..., some] for place, leg in enumerate(legs[1:])]
            arrays = [each.reshape(*each.shape[:2], -1) for each in (first[..., some], *mixed)]
            add_triple_products(arrays, terms, meeting.entries[:, legs], integrals)
        total += integrals.T @ meeting.factors[kept]
    return total
