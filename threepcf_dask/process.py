"""This process: the node that it runs on, and the interpreter that its threads share."""

import ast
import gc
import os
import socket
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from typing import Any

_SHORT_SWITCH_SECONDS = 2e-4
_parsing = threading.Lock()


def host_name() -> str:
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname()


def shared_by_threads(change: Callable[[], AbstractContextManager[Any]]) -> Callable[[], Any]:
    """A change to the whole process, which the first thread makes and the last undoes.

    If each saved and restored the state, one could undo it under another, and the last could leave it changed.
    """
    lock, made, users = threading.Lock(), ExitStack(), 0

    @contextmanager
    def sharing() -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                made.enter_context(change())
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    made.close()

    return sharing


@shared_by_threads
def ignoring_warnings() -> AbstractContextManager[Any]:
    return warnings.catch_warnings(action="ignore")


@shared_by_threads
@contextmanager
def sharing_the_interpreter() -> Iterator[None]:
    """For a long import. A scheduler or worker beside it would wait 5 ms for the GIL after each call to NumPy."""
    before = sys.getswitchinterval()
    sys.setswitchinterval(min(before, _SHORT_SWITCH_SECONDS))
    try:
        yield
    finally:
        sys.setswitchinterval(before)


@cache
def _thread_pools() -> Any:
    import numpy  # noqa: F401  Only libraries that are loaded can be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@shared_by_threads
def one_blas_thread() -> AbstractContextManager[Any]:
    """NumPy's linear algebra rounds differently with each number of threads, and workers differ in that."""
    return _thread_pools().limit(limits=1, user_api="blas")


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
