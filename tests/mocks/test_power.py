import numpy as np
import pytest
from scipy.integrate import quad

from threepcf_dask.mocks import linear_power


def test_the_shape_is_eisenstein_and_hus():
    """The transfer function for the default cosmology, from Colossus 1.4.0."""
    at = np.array([1e-3, 0.02, 0.07, 0.1, 0.2, 1, 10])
    transfer = np.array([0.9922495, 0.5831523, 0.2035602, 0.1312261, 0.05511986, 0.004693011, 8.993665e-05])
    ratio = np.interp(at, *linear_power()) / (at**0.965 * transfer**2)
    np.testing.assert_allclose(ratio, ratio[0], rtol=1e-3)


def test_the_amplitude_follows_sigma8_bias_and_growth():
    k, power = linear_power(sigma8=0.7)
    window = 3 * (np.sin(8 * k) - 8 * k * np.cos(8 * k)) / (8 * k) ** 3
    assert np.trapezoid(k**2 * power * window**2, k) / (2 * np.pi**2) == pytest.approx(0.49, rel=1e-3)

    def growth(a):
        return np.sqrt(0.31 / a**3 + 0.69) * quad(lambda x: (0.31 / x + 0.69 * x**2) ** -1.5, 0, a)[0]

    later = linear_power(sigma8=0.7, redshift=1, bias=2)[1]
    np.testing.assert_allclose(later, power * (2 * growth(0.5) / growth(1)) ** 2, rtol=1e-6)
