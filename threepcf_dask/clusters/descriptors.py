"""The limit on open files. Each connection to a worker counts against it, and the usual 1,024 is soon reached."""

from contextlib import suppress

import psutil

from ..errors import InputError

# Descriptors in the driver for each worker
LOCAL_THREAD, LOCAL_PROCESS, REMOTE, REMOTE_WITH_NANNY = 3, 11, 3, 4
_FOR_THE_RUN = 20
_AMPLE = 4096


def allow_open_files(workers: int, each: int) -> None:
    """Raise this process's soft limit well above the need, as `dask scheduler` does. Refuses if the system will not."""
    try:
        import resource
    except ImportError:  # Windows has no such limit
        return
    needed = psutil.Process().num_fds() + _FOR_THE_RUN + each * workers
    soft, hard = (2**62 if value < 0 else value for value in resource.getrlimit(resource.RLIMIT_NOFILE))
    # macOS has a further limit, below a hard one that it calls unlimited.
    for wanted in (_AMPLE + 2 * needed, 2 * needed, needed):
        if soft < min(wanted, hard):
            with suppress(ValueError, OSError):
                resource.setrlimit(
                    resource.RLIMIT_NOFILE, (min(wanted, hard), resource.getrlimit(resource.RLIMIT_NOFILE)[1])
                )
                soft = min(wanted, hard)
    if soft < needed:
        raise InputError(
            f"cluster: the driver needs about {needed:,} open files for {workers:,} worker{'s' * (workers > 1)}, and "
            f"the hard limit allows {soft:,} (`ulimit -Hn`). Have it raised, or use fewer worker processes"
        )
