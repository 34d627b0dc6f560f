"""Dask's dashboard: on loopback unless asked, and loaded when it is first opened, since Bokeh takes a second."""

import asyncio
import getpass
import logging
import socket
import weakref
from collections import Counter
from contextlib import suppress
from typing import Any

from distributed.diagnostics.task_stream import TaskStreamPlugin
from distributed.scheduler import TaskPrefix
from tornado import web

from ..config.cluster import ClusterConfig
from ..display import Report
from ..process import sharing_the_interpreter
from .base import Cluster

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1:0"


def scheduler_options(config: ClusterConfig) -> dict[str, Any]:
    """A scheduler always serves HTTP, and on every interface unless it is given an address."""
    return {
        "dashboard": False,
        "dashboard_address": config.dashboard if isinstance(config.dashboard, str) else LOOPBACK,
    }


class _Prefix:
    """Dask's record of one kind of task, with the run's own numbers in it. Dask knows only the tasks in flight."""

    def __init__(self, name: str, known: Any, report: Report | None) -> None:
        self.name, self._known, self.states = name, known or TaskPrefix(name), Counter[str]()
        if report:
            running = min(self._known.states["processing"], report.total - report.done)
            self.states.update(released=report.done, processing=running, waiting=report.total - report.done - running)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._known, name)


class _WithProgress:
    """The scheduler as the dashboard sees it. Dask keeps this for ever, so it must not keep the scheduler."""

    def __init__(self, scheduler: Any, shown: dict[str, Report]) -> None:
        self._scheduler, self._shown = weakref.proxy(scheduler), shown

    def __getattr__(self, name: str) -> Any:
        return getattr(self._scheduler, name)

    @property
    def task_prefixes(self) -> dict[str, _Prefix]:
        known, shown = self._scheduler.task_prefixes, dict(self._shown)
        return {name: _Prefix(name, known.get(name), shown.get(name)) for name in {**known, **shown}}


@sharing_the_interpreter()
def _load() -> Any:
    from distributed.dashboard.scheduler import connect

    return connect


def serve_dashboard(cluster: Cluster, config: ClusterConfig, *, remote: bool) -> None:
    """Offer the dashboard of a cluster whose scheduler is in this process, and say how to reach it."""
    if not config.dashboard:
        return
    scheduler = cluster.client.cluster.scheduler
    routes = scheduler.http_application

    class FirstVisit(web.RequestHandler):
        async def get(self) -> None:
            connect = await asyncio.to_thread(_load)  # the scheduler shares this loop, and must go on
            if stand_in in routes.applications:
                routes.applications.remove(stand_in)
                connect(routes, scheduler.http_server, _WithProgress(scheduler, cluster.shown), prefix="")
            self.redirect("/" + (self.request.uri or "").lstrip("/"))

    async def install() -> None:
        scheduler.add_plugin(TaskStreamPlugin(scheduler))  # so that a late visitor sees the tasks so far
        routes.add_application(stand_in)

    stand_in = web.Application([(r"/(?:[\w-]*)", FirstVisit)])
    cluster.client.sync(install)
    host, port = scheduler.http_server.address, scheduler.http_server.port
    log.info("dashboard: http://%s:%d/status", socket.gethostname() if host == "0.0.0.0" else host, port)
    if remote and host == "127.0.0.1":
        user = ""
        with suppress(KeyError, OSError):  # an account with no name, as in some containers
            user = f"{getpass.getuser()}@"
        log.info("from your own machine, first: ssh -N -L %d:127.0.0.1:%d %s%s", port, port, user, socket.gethostname())
