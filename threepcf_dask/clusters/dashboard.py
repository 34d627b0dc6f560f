"""Dask's dashboard: on loopback unless asked, and loaded when it is first opened, since Bokeh takes a second."""

import getpass
import logging
import socket
from contextlib import suppress
from typing import Any

from distributed.diagnostics.task_stream import TaskStreamPlugin
from tornado import web

from ..config.cluster import ClusterConfig

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1:0"


def scheduler_options(config: ClusterConfig) -> dict[str, Any]:
    """A scheduler always serves HTTP, and on every interface unless it is given an address."""
    return {
        "dashboard": False,
        "dashboard_address": config.dashboard if isinstance(config.dashboard, str) else LOOPBACK,
    }


def serve_dashboard(cluster: Any, config: ClusterConfig, *, remote: bool) -> None:
    """Offer the dashboard of a cluster whose scheduler is in this process, and say how to reach it."""
    if not config.dashboard:
        return
    scheduler = cluster.scheduler
    routes = scheduler.http_application

    class FirstVisit(web.RequestHandler):
        def get(self) -> None:
            from distributed.dashboard.scheduler import connect

            if stand_in in routes.applications:
                routes.applications.remove(stand_in)
                connect(routes, scheduler.http_server, scheduler, prefix="")
            self.redirect("/" + (self.request.uri or "").lstrip("/"))

    async def install() -> None:
        scheduler.add_plugin(TaskStreamPlugin(scheduler))  # so that a late visitor sees the tasks so far
        routes.add_application(stand_in)

    stand_in = web.Application([(r"/(?:[\w-]*)", FirstVisit)])
    cluster.sync(install)
    host, port = scheduler.http_server.address, scheduler.http_server.port
    log.info("dashboard: http://%s:%d/status", socket.gethostname() if host == "0.0.0.0" else host, port)
    if remote and host == "127.0.0.1":
        user = ""
        with suppress(KeyError, OSError):  # an account with no name, as in some containers
            user = f"{getpass.getuser()}@"
        log.info("from your own machine, first: ssh -N -L %d:127.0.0.1:%d %s%s", port, port, user, socket.gethostname())
