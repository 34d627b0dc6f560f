import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from surveys import long_survey

import threepcf_dask as tp
from threepcf_dask.clusters import open_cluster
from threepcf_dask.config.cluster import ClusterConfig
from threepcf_dask.pipeline.reducing import resampling

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Slow tests run in CI, or where `-m` asks for them."""
    if not (config.option.markexpr or os.environ.get("THREEPCF_TEST_EVERYTHING")):
        config.option.markexpr = "not slow"


@pytest.fixture(scope="session")
def client(tmp_path_factory):
    """One worker in this process, so that the kernels are loaded once."""
    config = ClusterConfig.model_validate({"workers": 1, "dashboard": False})
    with open_cluster(config, tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster.client


@pytest.fixture(scope="session")
def undisturbed(client, tmp_path_factory):
    """The result of `long_survey` when nothing goes wrong."""
    return tp.run(long_survey(tmp_path_factory.mktemp("undisturbed")), client=client)


@pytest.fixture
def unscaled(monkeypatch):
    """The randoms keep the whole survey's scale, so that a sample is a plain sum over its primaries."""
    monkeypatch.setattr(resampling, "excesses", lambda tracers, times: np.zeros((len(tracers), len(times))))


@pytest.fixture(autouse=True)
def ordinary_malloc(monkeypatch):
    """A Dask nanny leaves this set in our process. Commands that inherit it return every large array to the system."""
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)
