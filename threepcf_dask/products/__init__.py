"""What users hold: the Result, its FITS file, plots and exports."""

from .build import build_result
from .covariance import mean_result, with_covariance
from .result import Result, save_plots

__all__ = ["Result", "build_result", "mean_result", "save_plots", "with_covariance"]
