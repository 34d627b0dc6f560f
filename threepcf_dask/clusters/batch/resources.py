"""Whether a job asks its batch system for what its workers will use.

dask-jobqueue asks SGE for neither cores nor memory, and PBS for neither once `resource_spec` is given. Elsewhere a key
can replace its request. The names of these resources are the site's, so we can only say what to add.
"""

import math
import re
from typing import Any

# The ways to ask for a number of cores, and the mend where that is too few
_CORES = {
    "slurm": (
        r"(?:--cpus-per-task|--mincpus|--ntasks(?:-per-node)?|\s-[cn])[=\s]*(\d+)",
        "Set `job_cpu: {cores}`, and keep its line out of `job_directives_skip`",
    ),
    "lsf": (r"(?:\s-n\s*\W?|affinity\[\w+\()(\d+)", "Set `ncpus: {cores}`"),
    "htcondor": (r"(?i)request_?cpus\s*=\s*(\d+)", "Take RequestCpus out of `job_extra_directives`"),
    "pbs": (
        r"\b(?:ncpus|ppn|procs)=(\d+)",
        "Put ncpus={cores} in `resource_spec`, as in select=1:ncpus={cores}:mem={memory}mb, or ppn={cores} on Torque",
    ),
    "sge": (
        r"\s-pe\s+\S+\s+(?:\d*-(?=\d))?(\d+)",
        "Add `-pe smp {cores}` to `job_extra_directives`. In place of smp, name your site's parallel environment for "
        "one node: `qconf -spl` lists them",
    ),
}
_WHOLE_NODE = r"[\s,:=-]excl(?:usive|host)?\b(?!=(?:false|0))|^#BSUB.*\s-x\b"
_MEMORY = r"(?:mem\w*|rss|ram\w*|h_data|virtual_free|\b[mv]f)="
# The systems that dask-jobqueue may leave without any request, and the mend for memory
_UNASKED = {
    "pbs": "Put mem={memory}mb in `resource_spec`",
    "sge": "Put your site's resource in `resource_spec`, such as mem_free={share}M, which counts for each slot: "
    "`qconf -sc` lists them",
}


def shortfalls(kind: str, job: Any) -> list[str]:
    """A warning for the cores and one for the memory, where the job's script asks for too little."""
    script, cores = job.job_script(), job.worker_processes * job.worker_process_threads
    header = "\n".join(re.findall(r"^(?:#|request).*", script, re.M | re.I))
    if re.search(_WHOLE_NODE, header, re.M):
        return []
    memory, (pattern, mend) = math.ceil(job.worker_memory / 2**20), _CORES[kind]
    asked = max(map(int, re.findall(pattern, header)), default=1 if kind in _UNASKED else cores)
    found = []
    if asked < cores:
        plural = "s" * (asked != 1)
        found.append(f"cluster.cores: a job starts {cores} threads, but asks for {asked} core{plural}. {mend}")
    if kind in _UNASKED and not re.search(_MEMORY, header):
        found.append(f"cluster.memory: a job does not ask the batch system for its memory. {_UNASKED[kind]}")
    return [each.format(cores=cores, memory=memory, share=math.ceil(memory / cores)) for each in found]
