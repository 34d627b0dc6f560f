"""What the pipeline sees of any cluster."""

from __future__ import annotations

from distributed import Client


class Cluster:
    def __init__(self, client: Client) -> None:
        self.client = client

    def threads(self) -> int:
        return sum(self.client.nthreads().values())

    def check(self) -> str | None:
        return None


def attach(client: Client) -> Cluster:
    return Cluster(client)
