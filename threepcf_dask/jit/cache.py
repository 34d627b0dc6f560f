"""Machine code shared between processes, nodes and runs.

Numba's own cache sits beside the source, misses edits in other files, has no checksum, and can be corrupted by two
writers. This one is a folder for each processor, version and state of `jit`, with a file for each kernel and state of
the source that it can reach.
"""

import hashlib
import logging
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import llvmlite
from filelock import FileLock

from . import target

log = logging.getLogger(__name__)

_LOCK_PATIENCE_SECONDS = 25  # longer than a kernel takes to compile. The holder may be on a frozen node.
_DIGEST_BYTES = hashlib.sha256().digest_size
_PACKAGE = Path(os.path.abspath(__file__)).parents[1]
# Imports are found in the text, since parsing takes far longer. A false find can only cost a compilation.
_RELATIVE = re.compile(r"from[\s\\]*(\.+)([\w.]*)")
_ABSOLUTE = re.compile(__name__.partition(".")[0] + r"([\w.]*)")


@cache
def _source(path: str) -> tuple[bytes, list[str]]:
    """The digest of a module, and the modules of ours that it may import, at its top or inside a function."""
    try:
        with open(path, "rb") as file:
            stored = file.read()
    except (FileNotFoundError, NotADirectoryError):  # a false find
        return b"", []
    text, imported = stored.decode(errors="replace"), []
    named = {(path.rsplit(os.sep, len(dots))[0], name) for dots, name in _RELATIVE.findall(text)}
    for start, name in named | {(str(_PACKAGE), name) for name in _ABSOLUTE.findall(text)}:
        if os.path.isdir(place := os.sep.join([start, *filter(None, name.split("."))])):
            words = {"__init__", *re.findall(r"\w+", text)}  # any of them may name one of its modules or folders
            own = [os.path.join(place, each) for each in os.listdir(place) if each.removesuffix(".py") in words]
            imported += [os.path.join(each, "__init__.py") if os.path.isdir(each) else each for each in own]
        else:
            imported.append(f"{place}.py")
    return hashlib.sha256(stored).digest(), imported


def source_digest(*modules: str | Path) -> bytes:
    """Of these files and of all of ours that they import, however indirectly. Each is read once in a process."""
    digests, waiting = {}, list(map(os.path.abspath, modules))
    while waiting:
        if (path := waiting.pop()) not in digests:
            digests[path], imported = _source(path)
            waiting += imported
    return hashlib.sha256(b"".join(digests[path] for path in sorted(digests))).digest()


def _build_name() -> str:
    digest = hashlib.sha256(source_digest(*_PACKAGE.glob("jit/**/*.py")))
    versions = [llvmlite.__version__, *(found.version for found in metadata.distributions(name="numba"))]
    settings = [os.environ.get(f"NUMBA_{name}") for name in ("OPT", "BOUNDSCHECK", "DEBUGINFO")]
    digest.update(repr((versions, settings, target.TRIPLE, target.CPU_FEATURES, target.VECTOR_BYTES)).encode())
    return f"{target.CPU_NAME}-{digest.hexdigest()[:16]}"


def _roots() -> Iterator[Path]:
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
def _directory() -> Path | None:
    """The first place that can be written, or None."""
    name = _build_name()
    for root in _roots():
        with suppress(OSError):
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
            return root / name
    return None


def _read(path: Path) -> bytes | None:
    """The code, unless the file is missing, half written or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    code = stored[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == stored[:_DIGEST_BYTES] else None


def cached(name: str, make: Callable[[], bytes]) -> bytes:
    """The code stored under this name, or else `make()`, which one process runs while the others wait."""
    if (directory := _directory()) is None:
        return make()
    path = directory / f"{name}.code"
    if code := _read(path):
        return code
    with ExitStack() as stack:
        try:
            lock = FileLock(path.with_suffix(".lock"), timeout=_LOCK_PATIENCE_SECONDS, fallback_to_soft=False)
            stack.enter_context(lock)
        except (OSError, NotImplementedError) as error:  # the lock only spares work: the checksum keeps readers safe
            log.debug("compiling without a lock in %s: %s", directory, error)
        if code := _read(path):
            return code
        code = make()
        try:
            path.write_bytes(hashlib.sha256(code).digest() + code)
        except OSError as error:
            log.debug("cannot keep the compiled code in %s: %s", directory, error)
    return code
