"""Compiling kernels once and sharing the result between processes, nodes and runs.

Numba's own cache sits beside the source, misses edits in other files, and can be corrupted by two
writers. Ours is a folder for each processor, version and state of the source, with one writer at a time.
"""

import hashlib
import logging
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from filelock import FileLock, Timeout

from . import target

log = logging.getLogger(__name__)

# Kernels allocate nothing, so they need no reference counts. No fast-math: shell edges are decided to the last bit.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_LOCK_PATIENCE_SECONDS = 180
_compiling = threading.Lock()


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only other kernels call."""
    return numba.njit(**(_OPTIONS | {"no_cpython_wrapper": True}))(function)


def _build_name() -> str:
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    versions = (sys.version_info[:2], numba.__version__, llvmlite.__version__)
    digest.update(repr((versions, __file__, target.CPU_FEATURES, target.VECTOR_BYTES)).encode())
    return f"{target.CPU_NAME}-{digest.hexdigest()[:16]}"


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("THREEPCF_CACHE_DIR"):
        yield Path(chosen)
    with suppress(RuntimeError):  # no home directory
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "threepcf-dask"
    with suppress(OSError, AttributeError):
        # The cache holds code, so a folder that someone else made under our name is not used.
        private = Path(tempfile.gettempdir()) / f"threepcf-dask-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        if private.lstat().st_uid == os.getuid() and not private.lstat().st_mode & 0o077:
            yield private


@cache
def cache_directory() -> Path | None:
    """The first place that can be written, or None."""
    name = _build_name()
    for root in _cache_roots():
        with suppress(OSError):
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
            return root / name
    return None


@contextmanager
def _numba_caches_in(directory: Path) -> Iterator[None]:
    settings: Any = numba.config
    before, settings.CACHE_DIR = settings.CACHE_DIR, str(directory)
    try:
        yield
    finally:
        settings.CACHE_DIR = before


def _compile_through_cache(function: Callable[..., Any], signature: tuple[Any, ...], directory: Path) -> Any:
    folder = directory / f"{function.__name__}-{hashlib.sha256(repr(signature).encode()).hexdigest()[:8]}"
    ready = folder / "ready"

    def load_or_compile() -> Any:
        with _numba_caches_in(folder):
            return numba.njit([signature], cache=True, **_OPTIONS)(function)

    if ready.exists():
        with suppress(Exception):  # a damaged entry, which is replaced below
            return load_or_compile()
        ready.unlink(missing_ok=True)
    folder.mkdir(exist_ok=True)
    with FileLock(folder / "lock", timeout=_LOCK_PATIENCE_SECONDS):
        if not ready.exists():
            for leftover in folder.rglob("*.nb[ic]"):
                leftover.unlink()
        compiled = load_or_compile()
        ready.touch()
    return compiled


class Kernel:
    """A function that Python calls. It is compiled, or loaded, for the types of its first call's arguments."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._compiled: dict[tuple[Any, ...], Any] = {}

    def bind(self, *arguments: Any) -> Callable[..., Any]:
        """The machine code for arguments like these."""
        signature = tuple(numba.typeof(argument) for argument in arguments)
        with _compiling:
            if signature not in self._compiled:
                self._compiled[signature] = self._compile(signature)
        return self._compiled[signature]

    def __call__(self, *arguments: Any) -> Any:
        return self.bind(*arguments)(*arguments)

    def _compile(self, signature: tuple[Any, ...]) -> Any:
        if directory := cache_directory():
            try:
                return _compile_through_cache(self._function, signature, directory)
            except (OSError, Timeout, NotImplementedError, RuntimeError) as error:  # a full disk, or one without locks
                log.debug("compiling without the cache in %s: %s", directory, error)
        return numba.njit([signature], **_OPTIONS)(self._function)
