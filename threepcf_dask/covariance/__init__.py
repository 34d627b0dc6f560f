"""The mathematics of errors that statistics share: the Gaussian formula, and resampling."""
