"""Warnings of a spectrum that does not suit the survey."""

import numpy as np

from ...estimators.counts import Arrays
from .keys import tracers_of
from .model import Choice, GaussianModel

_ERRORS, _FACTOR = 4, 1.5  # a shell's xi is far from the spectrum's if it is so by both


def of_range(model: GaussianModel, density: float) -> list[str]:
    spectra, binning, name = model.spectra, model.binning, model.vertices[0]
    k, signal = spectra.k, spectra.power * spectra.mean_factor(name, name) * density
    low, high = 1 / binning.r_max, np.pi / np.diff(binning.shells).min()
    warning = (
        f"covariance.power covers k = {k[0]:.3g} to {k[-1]:.3g} h/Mpc and counts as zero outside, but these shells "
        f"feel {low:.3g} to {high:.3g}. The errors will be too small. Extend the table"
    )
    return [warning] if (k[0] > low and signal[0] > 0.05) or (k[-1] < high and signal[-1] > 0.05) else []


def of_amplitude(model: GaussianModel, xi: Arrays) -> list[str]:
    """For each pair of tracers whose xi is far from the spectrum's, in most of the shells that can tell."""
    measured, expected, tracers = xi["XI"], model.expected_xi(xi), tracers_of(xi)
    (variances,) = model.apart({"xi": xi}, [Choice("xi", "XI", np.arange(len(measured)))], False)
    margin, (least, most) = _ERRORS * np.sqrt(variances), np.sort([expected / _FACTOR, expected * _FACTOR], axis=0)
    telling, found = np.maximum(abs(measured), abs(expected)) > margin, []
    far = telling & (abs(measured - expected) > margin) & ((measured < least) | (measured > most))
    for pair in np.unique(tracers, axis=0):
        own = (tracers == pair).all(axis=1)
        if (far & own).any() and 2 * (far & own).sum() >= (telling & own).sum():
            row = np.argmax(np.where(far & own, abs(measured - expected) / margin, 0))
            between = f" for {pair[0]} with {pair[1]}" * bool(pair[0])
            found.append(
                f"covariance.power implies a xi of {expected[row]:.3g}{between} "
                f"from {xi['R_MIN'][row]:g} to {xi['R_MAX'][row]:g} Mpc/h, where {measured[row]:.3g} was measured. So "
                "these Gaussian errors may be far off. If the table is the matter's, give covariance.bias, and check "
                "its redshift and units"
            )
    return found
