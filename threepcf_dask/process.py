"""This process: the node that it runs on, and the interpreter that its threads share."""

import ast
import gc
import os
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SHORT_SWITCH_SECONDS = 2e-4
_parsing = threading.Lock()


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


def syntax_of(expression: str) -> ast.expr:
    """`ast.parse`, made safe for threads.

    Python 3.11.7 keeps one count of the tree's depth for all threads, and raises SystemError if a second parse moves
    it (cpython#106905). Only a finalizer that the garbage collector calls can let one in, so the collector waits.
    """
    with _parsing:
        collecting = gc.isenabled()
        gc.disable()
        try:
            return ast.parse(expression.strip(), mode="eval").body
        finally:
            if collecting:
                gc.enable()
