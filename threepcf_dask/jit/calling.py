"""Calling kernels from Python. Their machine code stands alone, so a process that finds it cached never loads Numba."""

import ctypes
import hashlib
import re
import threading
from collections.abc import Callable, Iterator
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np
from llvmlite import binding

from ..errors import UnfitMachine
from . import target
from .cache import cached, source_digest
from .declaring import ENTRY, inner

# The releases of Numba that `compiling`, which uses their private parts, is known to work with.
# pyproject.toml has the same bounds, but conda, modules and a later `pip install` can step over those.
FIRST, BEYOND = (0, 62), (0, 69)  # the LLVM of 0.61 crashes on the mesh's kernel
REQUIREMENT = "numba>={}.{},<{}.{}".format(*FIRST, *BEYOND)

# Numba's convention: a status, from places for the result and for an exception, and the one argument.
_Entry = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_loading = threading.Lock()


def _flattened(value: Any) -> Iterator[tuple[Any, list[int]]]:
    """The type of each part of a value, and the 64-bit words that pass it, as `compiling` reads them."""
    if isinstance(value, tuple):
        # The code depends on the order of the fields, and the kernel's module need not import their class.
        yield (type(value).__name__, len(value), getattr(value, "_fields", None)), []
        for part in value:
            yield from _flattened(part)
    elif isinstance(value, np.ndarray):
        if not (value.flags.c_contiguous and value.flags.aligned):
            raise TypeError("kernels need aligned, C-contiguous arrays")
        yield (value.dtype.str, value.ndim), [value.ctypes.data, *value.shape]
    elif isinstance(value, bool | np.bool_):
        yield "bool", [int(value)]
    elif isinstance(value, int | np.int64):
        yield "int", [int(value)]
    elif isinstance(value, float):
        yield "float", [int(np.float64(value).view(np.int64))]
    else:
        raise TypeError(f"a kernel cannot take a {type(value).__name__}")


def _require_executable_memory() -> None:
    """Without it, the first call of a kernel would kill the process."""
    try:
        binding.check_jit_execution()
    except OSError:
        raise UnfitMachine(
            "denies executable memory, which the kernels need. Use another, or ask its administrator about SELinux's "
            "execmem or systemd's MemoryDenyWriteExecute"
        ) from None


def _require_known_numba() -> None:
    for found in list(metadata.distributions(name="numba"))[:1]:
        if not FIRST <= tuple(map(int, re.findall(r"\d+", found.version)[:2])) < BEYOND:
            raise UnfitMachine(
                f"has Numba {found.version}, which this release has not been tested with. "
                f"Run `pip install '{REQUIREMENT}'`"
            )


class _Loaded:
    def __init__(self, code: bytes) -> None:
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target.machine())  # owns the memory
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.entry = _Entry(self._engine.get_function_address(ENTRY))


class Kernel:
    """A function that Python calls, without the GIL. It is compiled, or loaded, for the types of its arguments.

    Those are arrays, numbers and named tuples of them. It returns an integer, or nothing, which reads as zero.
    """

    def __init__(self, function: Callable[..., int | None]) -> None:
        self._name, self._body = f"{function.__module__}.{function.__name__}", inner(function)
        self._source = source_digest(function.__code__.co_filename)  # now, before an edit can come between
        self._loaded: dict[tuple[Any, ...], _Loaded] = {}

    def __call__(self, *arguments: Any) -> int:
        return self.prepared(*arguments)()

    def prepared(self, *arguments: Any) -> Callable[..., int]:
        """The call, to be made any number of times. Integers given to it replace the first arguments, if integers."""
        types, parts = zip(*_flattened(arguments), strict=True)
        with _loading:
            if types not in self._loaded:
                _require_executable_memory()
                name = f"{self._name}-{hashlib.sha256(self._source + repr(types).encode()).hexdigest()[:16]}"
                self._loaded[types] = _Loaded(cached(name, lambda: self._compile(arguments)))
        return partial(
            self._run, self._loaded[types], np.array([word for part in parts for word in part], np.int64), arguments
        )

    def _run(self, loaded: _Loaded, words: np.ndarray, kept_alive: tuple[Any, ...], *first: int) -> int:
        words[: len(first)] = first
        result, exception = ctypes.c_int64(), ctypes.c_void_p()
        if loaded.entry(ctypes.byref(result), ctypes.byref(exception), words.ctypes.data):
            raise RuntimeError(f"the kernel {self._name} raised an exception")
        return result.value

    def _compile(self, arguments: tuple[Any, ...]) -> bytes:
        _require_known_numba()
        from .compiling import machine_code

        return machine_code(self._body, arguments)
