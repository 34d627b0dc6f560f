"""This process: the node that it runs on, and the interpreter that its threads share."""

import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_SHORT_SWITCH_SECONDS = 2e-4


def host_name() -> str:
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname()


@contextmanager
def sharing_the_interpreter() -> Iterator[None]:
    """For a long import. A scheduler or worker beside it would wait 5 ms for the GIL after each call to NumPy."""
    before = sys.getswitchinterval()
    sys.setswitchinterval(min(before, _SHORT_SWITCH_SECONDS))
    try:
        yield
    finally:
        if before > _SHORT_SWITCH_SECONDS:  # else another thread shortened it, and restores it
            sys.setswitchinterval(before)
