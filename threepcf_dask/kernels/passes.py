"""Which sums the SHD kernel makes over a block of neighbours, in passes with as many accumulators as registers allow.

docs/development.md has a picture of the block's table, and the passes of a small ell_max.

The plain moments of unit vectors are w T_k(z) Z_m for k + m <= ell_max, with Chebyshev T_k and Z_m = (x + iy)^m.
They take one multiply-add for each real harmonic, and the making and storing of each T_k and Z_m.

- Up to an ell_max of `_FACTORED_ELL_MAX`, that making and storing would be a third of the work. So only T_1 to T_6
  and Z_1 to Z_3 are stored, and products such as T_6 T_2 and Re(Z_3) Z_2 stand in for the rest. They span the same
  functions. Each further factor can double the rounding error, which is why higher ell_max do without.
- Harmonics of high m are small where the T_k are not, so their sums cancel and lose digits. Above `_PLAIN_ELL_MAX`
  the T_k are therefore replaced, at two values of m, by Gegenbauer polynomials of an order that suits the m to come.
"""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

from ..jit.target import REGISTERS

RUN, STORED_Z = 6, 3  # a run of polynomials is T_0 to T_5
_FACTORED_ELL_MAX = 10
_PLAIN_ELL_MAX = 20
_ORDER_FROM_M = {6: 10, 17: 21}

# A block is a table with a line for each vector of neighbours. These are the places in a line. T_k is at Z + k - 1.
# RE starts as w. Plain moments keep w Z_m in RE and IM; factored ones keep w Re(Z_3) in IM.
X, Y, RE, IM, Z = range(5)
SECOND_RUN = Z + RUN - 1  # for factored moments, w T_6
POWERS = {1: X, 2: SECOND_RUN + 1, 3: SECOND_RUN + 3}  # Re(Z_m), which Im(Z_m) follows


class Kind(IntEnum):
    """What a pass does with its number of terms, and with the places a and b."""

    PREPARE = 0  # makes unit vectors, and T_k and Z_m up to `terms`. With no terms, it prepares for plain moments.
    REAL = 1  # sums w T_0, ..., w T_5, w T_6 T_0, ...
    PAIR = 2  # sums a b T_0, a b T_1, ..., where b is complex
    PRODUCT = 3  # the same with a Re(Z_3) for a
    LAST_PAIR = 4  # PAIR, and all higher m: Re(a b) Z_1 with one term fewer, and so on
    LAST_PRODUCT = 5  # the same with a Re(Z_3) for a
    MORE_REAL = 6  # makes the T_k from place a on, and sums them with w
    NEXT = 7  # steps w Z_m up, and sums it with T_0, T_1, ...
    MORE = 8  # sums w Z_m with the T_k from place a on
    REPLACE = 9  # rewrites place a as P_k = 2 z P_(k-1) - factor P_(k-2). Always P_0 = 1 and P_1 = z.
    SIGHTED = 10  # with u_k = w T_k of the cosine to a line of sight, sums u_0 u_0, u_1 u_0, u_1 u_1, u_2 u_1, ...


TERMS = {
    Kind.PREPARE: range(RUN + 1),
    Kind.REAL: range(1, _FACTORED_ELL_MAX + 2),
    Kind.PAIR: range(4, RUN + 1),
    Kind.PRODUCT: range(4, 5),
    Kind.LAST_PAIR: range(1, 4),
    Kind.LAST_PRODUCT: range(3, 4),
    Kind.MORE_REAL: range(1, 9),
    Kind.NEXT: range(1, 6 if REGISTERS == 16 else 12),
    Kind.MORE: range(4, 7),
    Kind.REPLACE: range(1, 2),
}


SIGHTED_TERMS = range(_FACTORED_ELL_MAX + 1)  # only kernels that have a line of sight hold that pass


class Moment(NamedTuple):
    """The sum of w, times polynomials in z, times real parts of some Z_m, times one part of one more."""

    degrees: tuple[int, ...]
    real_parts: tuple[int, ...] = ()
    m: int = 0  # negative for the imaginary part
    order: int = 0  # of a Gegenbauer polynomial. Those of order 0 are the T_k.


class Pass(NamedTuple):
    kind: Kind
    terms: int
    moments: tuple[Moment, ...] = ()
    a: int = 0
    b: int = 0
    factor: float = 0.0


def line_length(ell_max: int) -> int:
    return POWERS[STORED_Z] + 2 if ell_max <= _FACTORED_ELL_MAX else Z + ell_max


def _both_parts(
    degrees: Iterable[tuple[int, ...]], real_parts: tuple[int, ...], m: int, order: int = 0
) -> tuple[Moment, ...]:
    return tuple(Moment(each, real_parts, sign * m, order) for each in degrees for sign in (1, -1))


def _lengths(terms: int, opening: int, further: int) -> list[int]:
    """Cut the terms of one m into passes. None is left very short, since a short one waits on its few accumulators."""
    count = -(-max(terms - opening, 0) // further)
    rest = min(count * further, max(4 * count, terms - opening + 1), terms - 2) if count else 0
    return [terms - rest] + [(rest + index) // count for index in range(count)]


def _real(terms: int) -> Pass:
    return Pass(Kind.REAL, terms, tuple(Moment((k - k % RUN, k % RUN)) for k in range(terms)))


def _factored_from(first: int, ell_max: int) -> Iterator[Pass]:
    """The moments with m > 0 and k from `first` to `first + RUN`, which share the factor w T_first."""
    for m in range(1, ell_max + 1 - first):
        terms, level, own = min(ell_max + 1 - first - m, RUN), (m - 1) // STORED_Z, (m - 1) % STORED_Z + 1
        real_parts, last = (STORED_Z,) * level, terms in TERMS[Kind.LAST_PAIR]
        moments = _both_parts(((first, k) for k in range(terms)), real_parts, own)
        for step in range(1, terms if last else 0):
            moments += _both_parts(((first, k) for k in range(terms - step)), (*real_parts, own), step)
        kinds = (Kind.PRODUCT, Kind.LAST_PRODUCT) if level > 1 else (Kind.PAIR, Kind.LAST_PAIR)
        yield Pass(kinds[last], terms, moments, SECOND_RUN if first else IM if level else RE, POWERS[own])
        if last:
            return


def _factored(ell_max: int) -> Iterator[Pass]:
    yield Pass(Kind.PREPARE, min(max(ell_max, 1), RUN))
    yield _real(ell_max + 1)
    yield from _factored_from(0, ell_max)
    yield from _factored_from(RUN, ell_max)


def _plain(ell_max: int) -> Iterator[Pass]:
    yield Pass(Kind.PREPARE, 0)
    yield _real(RUN)
    most, order = TERMS[Kind.MORE_REAL][-1], 0
    for first in range(RUN, ell_max + 1, most):
        degrees = range(first, min(first + most, ell_max + 1))
        yield Pass(Kind.MORE_REAL, len(degrees), tuple(Moment((k,)) for k in degrees), Z + first - 1)
    for m in range(1, ell_max + 1):
        if ell_max > _PLAIN_ELL_MAX and m in _ORDER_FROM_M:
            order = _ORDER_FROM_M[m]
            for k in range(2, ell_max + 1 - m):
                factor = (k - 1) * (k + 2 * order - 2) / ((k + order - 1) * (k + order - 2))
                yield Pass(Kind.REPLACE, 1, a=Z + k - 1, factor=factor / 2 if k == 2 else factor)
        first = 0
        for terms in _lengths(ell_max + 1 - m, TERMS[Kind.NEXT][-1], TERMS[Kind.MORE][-1]):
            moments = _both_parts(((first + k,) for k in range(terms)), (), m, order)
            yield Pass(Kind.MORE if first else Kind.NEXT, terms, moments, Z + first - 1)
            first += terms


def plan_passes(ell_max: int) -> Iterator[Pass]:
    return _factored(ell_max) if ell_max <= _FACTORED_ELL_MAX else _plain(ell_max)
