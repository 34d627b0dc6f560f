"""The three-point correlation function of galaxy surveys, on Dask."""

from .errors import InputError, RunError
from .version import __version__

__all__ = ["InputError", "RunError", "__version__"]
