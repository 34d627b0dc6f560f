"""Importing a large library while other threads have work to do."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

_SHORT_SWITCH_SECONDS = 2e-4


@contextmanager
def sharing_the_interpreter() -> Iterator[None]:
    """The scheduler and any workers in this process would otherwise wait 5 ms for the GIL after each call to NumPy."""
    before = sys.getswitchinterval()
    sys.setswitchinterval(min(before, _SHORT_SWITCH_SECONDS))
    try:
        yield
    finally:
        if before > _SHORT_SWITCH_SECONDS:  # else another thread shortened it, and restores it
            sys.setswitchinterval(before)
