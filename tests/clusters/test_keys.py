"""Our own schedulers, on loopback, serve only the holder of the run's keys."""

import socket
import ssl

import pytest
from distributed import Client
from distributed.security import Security

from threepcf_dask.clusters import open_cluster
from threepcf_dask.clusters.scheduler import key_files, open_scheduler, security_of, temporary_keys
from threepcf_dask.config.cluster import ClusterConfig


def greeted(address, certificate=()):
    """Whether the scheduler speaks to a client. The client trusts any server, so a refusal is the scheduler's."""
    host, port = address.partition("://")[2].split(":")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if certificate:
        context.load_cert_chain(*certificate)
    try:
        with socket.create_connection((host, port), 30) as plain, context.wrap_socket(plain) as stream:
            return bool(stream.recv(1))
    except (ssl.SSLError, ConnectionError):
        return False


def assert_refuses_others(address, folder):
    assert address.startswith("tls://127.0.0.1:")
    assert not greeted(address)
    with temporary_keys(folder / "another run") as others:
        assert not greeted(address, key_files(folder / "another run"))
        for where, security in [(address, others), (address.replace("tls", "tcp"), Security())]:
            with pytest.raises(OSError, match=r"[Cc]onnect|certificate"):
                Client(where, security=security, timeout=1, set_as_default=False)


def test_the_scheduler_of_batch_jobs_and_allocations(tmp_path):
    with open_scheduler(ClusterConfig.model_validate("slurm"), tmp_path / "keys", "lo", {}) as client:
        address, keys = client.scheduler.address, key_files(tmp_path / "keys")
        assert_refuses_others(address, tmp_path)
        assert greeted(address, keys)
        with Client(address, security=security_of(*keys), set_as_default=False) as holder:
            assert holder.run_on_scheduler(abs, -1) == 1


def test_the_scheduler_of_local_processes(tmp_path):
    with open_cluster(ClusterConfig(workers=1, processes=True), tmp_path) as cluster:
        assert_refuses_others(cluster.client.scheduler.address, tmp_path)
        assert cluster.client.submit(abs, -1).result() == 1
