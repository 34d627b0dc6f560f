"""What theory says of any rows of a table, with no catalogue and no run."""

from .covariance import gaussian_covariance

__all__ = ["gaussian_covariance"]
