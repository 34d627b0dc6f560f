"""Power spectra as tables: k in h/Mpc, and P in (Mpc/h)^3 without shot noise."""

from pathlib import Path
from typing import Any

import numpy as np

from ..config.quantities import in_mpc_h
from ..errors import InputError
from ..files import atomic_path
from .checks import require_positive

CMB_TEMPERATURE = 2.7255


def linear_power(
    *,
    Om0: float = 0.31,
    Ob0: float = 0.049,
    h: float = 0.677,
    n_s: float = 0.965,
    sigma8: float = 0.81,
    redshift: float = 0.0,
    bias: float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """bias^2 times the linear matter spectrum of a flat cosmology, from the fit of Eisenstein and Hu (1998).

    Parameters
    ----------
    Om0, Ob0, h, n_s, sigma8 : float
        The cosmology's values today.
    redshift, bias : float
        Of the galaxies.

    Returns
    -------
    k, power : arrays
        From 1e-4 to 100 h/Mpc, and in (Mpc/h)^3.

    Examples
    --------
    >>> mocks.write_power("pk.txt", *mocks.linear_power(redshift=1, bias=1.5))
    """
    from scipy.special import hyp2f1, spherical_jn

    require_positive(Om0=Om0, Ob0=Ob0, h=h, n_s=n_s, sigma8=sigma8, bias=bias)
    if not Ob0 < Om0 <= 1:
        raise InputError(f"Om0 must be above Ob0 ({Ob0:g}) and at most 1, not {Om0:g}")
    if not 0 <= redshift < np.inf:
        raise InputError(f"redshift must be zero or positive, not {redshift!r}")
    k = np.geomspace(1e-4, 100, 1201)
    shape = k**n_s * _transfer(k * h, Om0 * h**2, Ob0 / Om0) ** 2
    variance = np.trapezoid(k**3 * shape * (3 * spherical_jn(1, 8 * k) / (8 * k)) ** 2, np.log(k)) / (2 * np.pi**2)
    then, now = (a * hyp2f1(1 / 3, 1, 11 / 6, a**3 * (1 - 1 / Om0)) for a in (1 / (1 + redshift), 1))
    return k, shape * (bias * sigma8 * then / now) ** 2 / variance


def _transfer(k: np.ndarray, matter: float, baryons: float) -> np.ndarray:
    """Eisenstein and Hu's fit, for k in 1/Mpc, `matter` = Om0 h^2 and `baryons` = Ob0 / Om0."""
    theta, dark, baryon_density = CMB_TEMPERATURE / 2.7, 1 - baryons, baryons * matter

    z_equality, k_equality = 2.5e4 * matter / theta**4, 0.0746 * matter / theta**2
    correction = 0.313 * matter**-0.419 * (1 + 0.607 * matter**0.674) * baryon_density ** (0.238 * matter**0.223)
    z_drag = 1291 * matter**0.251 / (1 + 0.659 * matter**0.828) * (1 + correction)
    load_equality, load_drag = (31.5e3 * baryon_density / theta**4 / z for z in (z_equality, z_drag))
    travel = np.log((np.sqrt(1 + load_drag) + np.sqrt(load_drag + load_equality)) / (1 + np.sqrt(load_equality)))
    horizon = 2 / (3 * k_equality) * np.sqrt(6 / load_equality) * travel
    k_silk = 1.6 * baryon_density**0.52 * matter**0.73 * (1 + (10.4 * matter) ** -0.95)
    q, ks = k / (13.41 * k_equality), k * horizon

    def pressureless(alpha: float, beta: float) -> np.ndarray:
        logarithm = np.log(np.e + 1.8 * beta * q)
        return logarithm / (logarithm + (14.2 / alpha + 386 / (1 + 69.9 * q**1.08)) * q**2)

    a1 = (46.9 * matter) ** 0.670 * (1 + (32.1 * matter) ** -0.532)
    a2 = (12.0 * matter) ** 0.424 * (1 + (45.0 * matter) ** -0.582)
    alpha_dark = a1**-baryons * a2 ** -(baryons**3)
    beta_dark = 1 / (1 + 0.944 / (1 + (458 * matter) ** -0.708) * (dark ** ((0.395 * matter) ** -0.0266) - 1))
    large = 1 / (1 + (ks / 5.4) ** 4)
    of_dark = large * pressureless(1, beta_dark) + (1 - large) * pressureless(alpha_dark, beta_dark)

    y = (1 + z_equality) / (1 + z_drag)
    root = np.sqrt(1 + y)
    suppression = y * ((2 + 3 * y) * np.log((root + 1) / (root - 1)) - 6 * root)
    alpha_baryons = 2.07 * k_equality * horizon * (1 + load_drag) ** -0.75 * suppression
    beta_baryons = 0.5 + baryons + (3 - 2 * baryons) * np.hypot(17.2 * matter, 1)
    phase = ks / np.cbrt(1 + (8.41 * matter**0.435 / ks) ** 3)
    acoustic = alpha_baryons / (1 + (beta_baryons / ks) ** 3) * np.exp(-((k / k_silk) ** 1.4))
    of_baryons = (pressureless(1, 1) / (1 + (ks / 5.2) ** 2) + acoustic) * np.sinc(phase / np.pi)
    return dark * of_dark + baryons * of_baryons


def checked_power(k: Any, power: Any, origin: str = "power") -> tuple[np.ndarray, np.ndarray]:
    """The table as arrays, without a row at k = 0."""
    k, power = np.asarray(in_mpc_h(k, "k", -1), float), np.asarray(in_mpc_h(power, origin, 3), float)
    if k.ndim != 1 or k.shape != power.shape or np.count_nonzero(k) < 2:
        raise InputError(f"{origin}: a power spectrum needs two or more rows of k and P(k), with k above zero")
    for bad, cause in (
        (~np.isfinite(k) | ~np.isfinite(power), "is not finite. Remove it"),
        (k < 0, "has a negative k. Give k in h/Mpc, not its logarithm"),
        (np.diff(k, prepend=-1) <= 0, "has a k no larger than the row before. Give k first, sorted, with no repeats"),
        (power < 0, "has a negative P(k). Give a smooth model in (Mpc/h)^3, not a logarithm or a noisy measurement"),
    ):
        if bad.any():
            row = int(bad.argmax())
            raise InputError(f"{origin}: row {row + 1} (k = {k[row]:g}, P = {power[row]:g}) {cause}")
    return k[k > 0], power[k > 0]


def write_power(path: str | Path, k: np.ndarray, power: np.ndarray) -> None:
    """Write k in h/Mpc and P in (Mpc/h)^3, as a table that `read_power` and the key `covariance.power` accept.

    Examples
    --------
    >>> mocks.write_power("pk.txt", *mocks.linear_power())
    """
    with atomic_path(Path(path)) as temporary:
        np.savetxt(temporary, np.column_stack([k, power]), "%.10e", header="k [h/Mpc]  P(k) [(Mpc/h)^3]")
