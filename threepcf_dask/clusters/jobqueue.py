"""dask-jobqueue, imported without its side effect: it would replace the SIGINT handler, so that Ctrl-C exits with 0."""

import signal

import distributed  # noqa: F401  (first, so that only dask-jobqueue meets the stand-in below)

_set_handler, signal.signal = signal.signal, lambda *_: None  # type: ignore[assignment]
try:
    from dask_jobqueue.core import Job
    from dask_jobqueue.htcondor import HTCondorJob
    from dask_jobqueue.lsf import LSFJob
    from dask_jobqueue.pbs import PBSJob
    from dask_jobqueue.sge import SGEJob
    from dask_jobqueue.slurm import SLURMJob, SLURMRunner
finally:
    signal.signal = _set_handler

__all__ = ["JOBS", "Job", "SLURMRunner"]

JOBS = {"slurm": SLURMJob, "pbs": PBSJob, "sge": SGEJob, "lsf": LSFJob, "htcondor": HTCondorJob}
