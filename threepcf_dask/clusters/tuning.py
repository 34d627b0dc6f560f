"""Dask's defaults that cost us time, and what we use where the user has not chosen."""

import shlex
from typing import Any

import dask

# At Dask's defaults, its heartbeat for the event loop and its sampling of Python stacks take 3% of two cores.
_CALMER = {"distributed.admin.tick.interval": "500ms", "distributed.worker.profile.interval": "200ms"}
# A nanny makes its worker return every large array to the system, which doubles the time of scanning and staging.
_TRIM = "MALLOC_TRIM_THRESHOLD_"
_NO_TRIM = {f"distributed.nanny.pre-spawn-environ.{_TRIM}": None}


def _unless_chosen(settings: dict[str, Any]) -> dict[str, Any]:
    defaults = dask.config.merge(*dask.config.defaults)
    return {
        key: new
        for key, new in settings.items()
        if dask.config.get(key, None) == dask.config.get(key, None, config=defaults)
    }


def local_settings() -> dict[str, Any]:
    return _unless_chosen(_CALMER | _NO_TRIM)


def job_exports() -> list[str]:
    """Lines for a job script. The setting is a mapping, since Dask puts the keys in a variable's name in lower case."""
    line = f"export DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON={shlex.quote(repr({_TRIM: None}))}"
    return [line] if _unless_chosen(_NO_TRIM) else []
