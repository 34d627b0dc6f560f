"""The three-point correlation function of galaxy surveys, on Dask.

    import threepcf_dask as tp

`measure` takes arrays or tables, and `run` a configuration file. Both return a `Result`.

The names in `__all__`, here and in `threepcf_dask.mocks` and `threepcf_dask.theory`, are the public interface. All
else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, RunError
from .version import __version__

if TYPE_CHECKING:
    from .api import measure, plan, reduce, run, status
    from .products import Result, Selection

__all__ = ["InputError", "Result", "RunError", "Selection", "__version__", "measure", "plan", "reduce", "run", "status"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that `threepcf --help` and the workers load only what they need."""
    if name in __all__:
        return getattr(import_module(".products" if name in ("Result", "Selection") else ".api", __name__), name)
    if name in ("mocks", "theory"):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
