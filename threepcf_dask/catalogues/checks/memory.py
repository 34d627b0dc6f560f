"""What follows from the randoms alone is worked out once, for all the mocks and runs of a process.

A function that is marked here must not log, and nobody may change what it returns.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import partial, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from ..summary import Summary

Owner = TypeVar("Owner")
Value = TypeVar("Value")
Rest = ParamSpec("Rest")

_MOST_POINTS = 600_000  # in the samples behind all the values. A set of randoms has up to five values.
_LEAST_POINTS = 25_000  # that a value counts as

_lock = threading.Lock()
_values: OrderedDict[Hashable, tuple[int, Any]] = OrderedDict()  # the most recently used is last


def recalled(key: Hashable, points: int, make: Callable[[], Value]) -> Value:
    """The value that was last made for this key, from so many points, if there was room for it."""
    with _lock:
        if key in _values:
            _values.move_to_end(key)
            return _values[key][1]
    value = make()
    if points <= _MOST_POINTS:
        with _lock:
            _values[key] = max(points, _LEAST_POINTS), value
            while sum(size for size, _ in _values.values()) > _MOST_POINTS:
                _values.popitem(last=False)
    return value


def remembered(function: Callable[Concatenate[Summary, Rest], Value]) -> Callable[Concatenate[Summary, Rest], Value]:
    """For a function of a catalogue's points, and not of its names. Data are seldom seen twice, and are passed by."""

    @wraps(function)
    def recall(summary: Summary, /, *args: Rest.args, **keys: Rest.kwargs) -> Value:
        make = partial(function, summary, *args, **keys)
        if summary.source.role == "data":
            return make()
        return recalled((function, summary.sample_fingerprint, args, *keys.items()), len(summary.sample), make)

    return recall


def kept(function: Callable[Concatenate[Owner, Rest], Value]) -> Callable[Concatenate[Owner, Rest], Value]:
    """The value stays with the first argument, and goes when that does. The others may take only a few values."""

    @wraps(function)
    def recall(owner: Owner, /, *args: Rest.args, **keys: Rest.kwargs) -> Value:
        values, key = vars(owner).setdefault("_kept", {}), (function, args, *keys.items())
        if key not in values:
            values[key] = function(owner, *args, **keys)
        return values[key]

    return recall
