"""A box of 200 Mpc/h with cells of 10 has modes from 0.031 to 0.54 h/Mpc."""

import numpy as np
import pytest

from threepcf_dask.mocks import Box, Gaussian, Lognormal, Thomas, linear_power, read_power, write_mocks

K, POWER = linear_power(sigma8=0.1)


def cut(low, high, power=POWER):
    kept = (low < K) & (high > K)
    return K[kept], power[kept]


@pytest.mark.parametrize("kind", [Gaussian, Lognormal])
@pytest.mark.parametrize(
    ("low", "high", "ends"),
    [(0, 0.3, "higher"), (0.04, 9, "lower"), (0.04, 0.3, "lower and higher"), (0, 0.02, "higher")],
)
def test_a_table_that_lacks_modes_is_warned_of(kind, low, high, ends, caplog):
    kind(*cut(low, high), cell=10).sample(Box(200), 1e-5)
    (warning,) = caplog.messages
    assert "from 0.0314 to 0.544" in warning
    assert warning.endswith(f"to {ends} k")


@pytest.mark.parametrize(
    "table",
    [
        cut(0.03, 0.6),
        cut(0, 0.5),
        cut(0, 0.15, POWER * np.exp(-((K / 0.05) ** 2))),
        cut(0, 0.12, POWER * np.exp(-((K / 0.05) ** 2))),  # it loses little only because it goes on falling
        cut(0.05, 9, POWER * np.exp(-((0.15 / K) ** 2))),
        ([0.1, 0.15, 0.2], [0, 100, 0]),
        ([0.1, 0.2], [0, 0]),
    ],
)
def test_a_table_that_loses_next_to_nothing_is_not(table, caplog):
    Lognormal(*table, cell=10).sample(Box(200), 1e-5)
    assert not caplog.messages


@pytest.mark.parametrize("model", [Lognormal(K, POWER, cell=40), Thomas(1e-4, 20)])
def test_a_mocks_own_spectrum_serves_a_finer_and_larger_one(model, tmp_path, caplog):
    write_mocks(tmp_path, model, Box(200), density=1e-3, randoms=0)
    Lognormal(*read_power(tmp_path / "power.txt"), cell=5).sample(Box(250), 1e-5)
    assert not caplog.messages


@pytest.mark.parametrize("tracers", [False, True])
def test_a_suite_is_warned_once(tracers, tmp_path, caplog):
    k, power = cut(0, 0.1)
    a, b = Lognormal(k, power, cell=10), Lognormal(k, 4 * power, cell=10)
    write_mocks(tmp_path, {"a": a, "b": b} if tracers else a, Box(200), density=1e-5, randoms=0, realisations=3)
    assert len(caplog.messages) == 1
