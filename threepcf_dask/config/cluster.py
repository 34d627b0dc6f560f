"""The `cluster` section."""

from typing import Literal

from .section import Integer, Section


class ClusterConfig(Section):
    kind: Literal["local"] = "local"
    workers: Integer | None = None
