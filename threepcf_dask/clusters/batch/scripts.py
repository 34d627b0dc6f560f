"""The job scripts. dask-jobqueue pastes values into them as they are, so text is quoted here first."""

import inspect
import logging
import math
import os
import re
import shlex
import sys
from itertools import takewhile
from pathlib import Path
from typing import Any

import dask

from ...config.cluster import ClusterConfig
from ...config.section import unknown_key
from ...errors import InputError
from ..dashboard import LOOPBACK
from ..jobqueue import JOBS, Job
from ..runtime import job_exports
from ..scheduler import key_files, security_of

log = logging.getLogger(__name__)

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

BEGAN, ENDED = "threepcf: the job began on", "threepcf: the job ended with status"
_JOB_NAME = "threepcf"
_FOR_THE_CLUSTER = ("scheduler_options", "shared_temp_directory", "log_directory")
_NOT_OFFERED = ("self", "scheduler", "name", "protocol", "extra", "job_extra", "env_extra", "header_skip")
_SHELL_CODE = ("job_script_prologue", "worker_extra_args", "python")
_DIRECTIVES = ("queue", "account", "project", "job_name")


def _shortfalls(kind: str, job: Any) -> list[str]:
    """A warning for the cores and one for the memory, where the job's script asks for too little.

    dask-jobqueue asks SGE for neither, and PBS for neither once `resource_spec` is given. Elsewhere a key can replace
    its request. The names of these resources are the site's, so we can only say what to add.
    """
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


def _known_keys(job_class: type) -> list[str]:
    parameters = [*inspect.signature(Job).parameters.values(), *inspect.signature(job_class).parameters.values()]
    names = {each.name for each in parameters if each.kind is not each.VAR_KEYWORD} - set(_NOT_OFFERED)
    return sorted({*names, *_FOR_THE_CLUSTER, "kind", "jobs", "workers", "start_timeout", "dashboard"})


def _with_variables(text: str) -> str:
    """Quoted for the shell, except that $NAME is filled in on the node."""
    parts = re.split(r"(\$\w+|\$\{\w+\})", os.path.expanduser(text))
    return "".join(f'"{part}"' if index % 2 else shlex.quote(part) for index, part in enumerate(parts) if part)


class Scripts:
    """Makes the jobs of one run, from the `cluster` section and the user's jobqueue.yaml."""

    def __init__(self, config: ClusterConfig, folder: Path) -> None:
        self.config, self.job_class = config, JOBS[config.kind]
        known = _known_keys(self.job_class)
        for key, value in config.jobqueue.items():
            if key not in known:
                raise InputError(f"cluster: {unknown_key(key, known)}")
            texts = value if isinstance(value, list) else [value]
            if key not in _SHELL_CODE and any(isinstance(text, str) and not text.isprintable() for text in texts):
                raise InputError(f"cluster.{key}: a line break or control character cannot go in a job script")
        walltime = config.jobqueue.get("walltime", "")
        if config.kind == "lsf" and (not isinstance(walltime, str) or walltime.count(":") > 1):
            raise InputError("cluster.walltime: LSF takes hours and minutes, such as '02:00'")
        if not isinstance(walltime, str):
            raise InputError("cluster.walltime: give hours, minutes and seconds, such as '02:00:00'")
        self.interface = config.interface or self.setting("interface")
        self.logs = self._folder("log_directory") or folder / "logs"
        shared = self._folder("shared_temp_directory")
        self.keys = shared / f".threepcf-keys-{os.urandom(6).hex()}" if shared else folder / ".keys"
        try:
            self.example = self.job("tls://127.0.0.1:0", "example")
        except (ValueError, TypeError, AttributeError, KeyError, ZeroDivisionError) as error:
            missing = [key for key in ("cores", "memory") if self.setting(key) is None]
            cause = f"a job needs {' and '.join(missing)}, as in `cores: 16, memory: 32GB`" if missing else error
            raise InputError(f"cluster: {cause}") from None
        if self.example.worker_process_threads < 1:
            raise InputError("cluster: a job needs at least as many cores as processes")
        for shortfall in _shortfalls(config.kind, self.example):
            log.warning("%s", shortfall)

    def setting(self, key: str) -> Any:
        section = self.config.jobqueue.get("config_name", self.config.kind)
        return self.config.jobqueue.get(key, dask.config.get(f"jobqueue.{section}.{key}", None))

    def _folder(self, key: str) -> Path | None:
        given = self.setting(key)
        return Path(os.path.expandvars(str(given))).expanduser().absolute() if given else None

    def _lines(self, key: str) -> list[str]:
        given = self.setting(key) or []
        return [given] if isinstance(given, str) else list(map(str, given))

    def _shell(self) -> str:
        first, *rest = str(self.setting("shebang") or "").removeprefix("#!").split() or ["/bin/bash"]
        return f"/bin/{rest[0]}" if first.endswith("/env") and rest else first

    def log(self, name: str) -> Path:
        return self.logs / f"{name}.log"

    def job(self, scheduler: str, name: str) -> Any:
        """A job, not yet submitted. Its log appears when it starts, and ends with `ENDED` unless it is killed."""
        options = {key: value for key, value in self.config.jobqueue.items() if key not in _FOR_THE_CLUSTER}
        options["job_name"] = self.config.jobqueue.get("job_name", _JOB_NAME)
        options |= {key: shlex.quote(str(options[key])) for key in _DIRECTIVES if key in options}
        if local := self.setting("local_directory"):
            options["local_directory"] = _with_variables(str(local))
        if self.config.kind != "htcondor":  # whose directives are a mapping
            options["job_extra_directives"] = self._lines("job_extra_directives")
        if self.config.kind == "sge" and not any("-S" in line.split() for line in options["job_extra_directives"]):
            options["job_extra_directives"].append(f"-S {self._shell()}")  # or the queue's is used, which is often csh
        if self.config.kind != "slurm" and re.fullmatch(r"[\w./-]+", str(self.logs)):
            options["log_directory"] = str(self.logs)  # for the batch system's own messages
        options["interface"] = self.interface and shlex.quote(self.interface)
        options["python"] = self.setting("python") or shlex.quote(sys.executable)
        options["job_script_prologue"] = [
            f"exec >> {shlex.quote(str(self.log(name)))} 2>&1",
            f'echo "{BEGAN} ${{SLURMD_NODENAME:-`uname -n`}}"',
            f"trap 'echo \"{ENDED} $?\"' EXIT",
            "export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False",  # a paused worker would be a silent wait
            *job_exports(),
            *self._lines("job_script_prologue"),
        ]
        quiet = ["--no-dashboard", "--dashboard-address", LOOPBACK]
        options["worker_extra_args"] = quiet + self._lines("worker_extra_args")
        if self.config.security:
            options |= {"protocol": "tls://", "security": security_of(*map(shlex.quote, key_files(self.keys)))}
        job = self.job_class(scheduler, name=name, **options)
        if self.config.kind == "slurm":
            # Slurm expands % in a file name, unless the name has a backslash.
            file = str(self.log(name))
            file = file.replace("\\", "\\\\") if "\\" in file else file.replace("%", "%%")
            output = [f"--output={file}", f"--error={file}", "--open-mode=append"]
            job.submit_command += " " + shlex.join([*self._chosen(job.job_header), *output])
        return job

    def _chosen(self, header: str) -> list[str]:
        """The options of Slurm's header, less the defaults that the user did not choose.

        SBATCH_* variables override the header, and the command line overrides them, so these are repeated there.
        """
        lines = [line.removeprefix("#SBATCH ") for line in header.splitlines()]
        walltime = dask.config.get("jobqueue.slurm.walltime", None, dask.config.merge(*dask.config.defaults))
        for key, default in (("job_name", f"-J {_JOB_NAME}"), ("walltime", f"-t {walltime}")):
            if key not in self.config.jobqueue and default in lines:
                lines.remove(default)
        first = takewhile(lambda line: not re.match(r"\s*(het|pack)job\b", line, re.I), lines)  # component of the job
        return [word for line in first for word in shlex.split(line, comments=True)]
