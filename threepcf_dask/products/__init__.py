"""What users hold: the Result, its FITS file, plots and exports.

Astropy's tables and Matplotlib take a second to import, so the names here load on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .build import build_result, with_covariance, with_gaussian_errors, with_gaussian_model, with_samples
    from .mean import mean_result
    from .result import Result, save_plots
    from .selection import Selection

__all__ = [
    "Result",
    "Selection",
    "build_result",
    "mean_result",
    "preload",
    "save_plots",
    "with_covariance",
    "with_gaussian_errors",
    "with_gaussian_model",
    "with_samples",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    modules = {"Result": ".result", "save_plots": ".result", "Selection": ".selection", "mean_result": ".mean"}
    return getattr(import_module(modules.get(name, ".build"), __name__), name)


def preload(plots: bool) -> None:
    """Import the libraries now, for a caller that is waiting anyway."""
    import_module(".plots" if plots else ".result", __name__)
    if plots:
        import_module("matplotlib.backends.backend_agg")
