"""Marking the functions that kernels call. Nothing happens to them until `compiling` meets them in a kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

ENTRY = "threepcf_kernel"  # the symbol by which a kernel's machine code is entered


@dataclass(frozen=True)
class Declared:
    function: Callable[..., Any]
    writes_code: bool

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"only a kernel can call {self.function.__name__}")


def inner(function: Callable[..., Any]) -> Declared:
    """Python for Numba to compile."""
    return Declared(function, writes_code=False)


def emitted(write: Callable[..., None]) -> Declared:
    """Make `write(code, *arguments)`, in the notation of `vectors`, callable as `write(*arguments)`."""
    return Declared(write, writes_code=True)
