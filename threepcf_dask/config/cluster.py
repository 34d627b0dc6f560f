"""The `cluster` section: where the tasks run."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from .section import Integer, Location, Positive, Section, unknown_key

BATCH_SYSTEMS = ("slurm", "pbs", "sge", "lsf", "htcondor")
_OWN_KEYS = {
    "local": ("workers", "processes", "dashboard"),
    "scheduler": ("address", "scheduler_file"),
    "allocation": ("interface", "security", "start_timeout", "dashboard"),
    **dict.fromkeys(BATCH_SYSTEMS, ("jobs", "workers", "interface", "security", "start_timeout", "dashboard")),
}

Count = Annotated[Integer, Field(ge=1, le=100_000)]


class ClusterConfig(Section):
    """For a batch system, `jobqueue` gathers the keys that are dask-jobqueue's. They are checked when it is opened."""

    kind: Literal["local", "scheduler", "allocation", "slurm", "pbs", "sge", "lsf", "htcondor"] = "local"
    workers: Count | None = None
    processes: bool | None = None
    dashboard: bool | str = True
    address: str | None = None
    scheduler_file: Location | None = None
    jobs: Count | None = None
    interface: str | None = None
    security: bool = True
    start_timeout: Positive = 600.0
    jobqueue: dict[str, Any] = Field(default={})

    @classmethod
    def long_form(cls, given: Any) -> Any:
        return {"address" if ":" in given else "kind": given} if isinstance(given, str) else given

    @model_validator(mode="before")
    @classmethod
    def _sort_keys(cls, given: Any) -> Any:
        if not isinstance(given := cls.long_form(given), dict):
            return given
        keys = {str(key).replace("-", "_"): value for key, value in given.items() if value is not None}
        if "n_workers" in keys and "workers" not in keys:  # Dask's name for it
            keys["workers"] = keys.pop("n_workers")
        kind = str(keys.pop("kind", "scheduler" if keys.keys() & _OWN_KEYS["scheduler"] else "local")).lower()
        if kind not in _OWN_KEYS:
            raise ValueError(f"kind must be one of {', '.join(_OWN_KEYS)}, not {kind!r:.80}")
        own = {key: keys.pop(key) for key in _OWN_KEYS[kind] if key in keys}
        if keys and kind not in BATCH_SYSTEMS:
            raise ValueError(f"with kind: {kind}, {unknown_key(next(iter(keys)), ['kind', *_OWN_KEYS[kind]])}")
        return {"kind": kind, **own, "jobqueue": keys}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "scheduler" and (self.address is None) == (self.scheduler_file is None):
            raise ValueError("give either address or scheduler_file")
        if self.jobs and self.workers:
            raise ValueError("give jobs or workers, not both")
        if isinstance(self.dashboard, str) and not re.fullmatch(r"[\w.-]+:\d{1,5}", self.dashboard):
            raise ValueError("dashboard takes true, false, or a host and port such as 127.0.0.1:8787")
        return self
