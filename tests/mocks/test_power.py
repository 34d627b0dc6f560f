import numpy as np
import pytest
from scipy.integrate import quad

from threepcf_dask.errors import InputError
from threepcf_dask.mocks import linear_power, read_power, write_power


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


def test_tables_are_read_as_people_write_them(tmp_path):
    write_power(tmp_path / "a.txt", *linear_power())
    np.testing.assert_allclose(read_power(tmp_path / "a.txt"), linear_power(), rtol=1e-10)
    (tmp_path / "b.csv").write_text("# a model\r\nk,Pk\r\n0,0\r\n0.1,5e3 # peak\r\n\r\n1,60\r\n")
    np.testing.assert_array_equal(read_power(tmp_path / "b.csv"), [[0.1, 1], [5000, 60]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot read"),
        (b"", "two or more rows"),
        (b"\xff\xfe\x00", "not text"),
        (b"0.1 5\n0.2 4 1\n", "line 2.*not two numbers"),
        (b"0.1 5\n0.2 nan\n", "row 2.*not finite"),
        (b"-2 3\n-1 4\n", "row 1.*logarithm"),
        (b"0.2 5\n0.1 4\n", "row 2.*sorted"),
        (b"0.1 5\n0.2 -4\n", "row 2.*negative P"),
    ],
)
def test_a_bad_table_is_named_with_its_fault(tmp_path, content, message):
    if content is not None:
        (tmp_path / "pk.txt").write_bytes(content)
    with pytest.raises(InputError, match=rf"pk\.txt.*{message}"):
        read_power(tmp_path / "pk.txt")
