"""The `cluster` section, and the job scripts of every batch system. Only Slurm's are also submitted: test_slurm.py."""

import shlex
import signal
import subprocess
import sys

import dask
import pytest
from support import refusal
from surveys import scatter, write_survey

from threepcf_dask.clusters.batch.scripts import ENDED, Scripts
from threepcf_dask.config.cluster import ClusterConfig

JOB = {"cores": 4, "memory": "8GB"}


@pytest.mark.parametrize(
    ("kind", "directive"), [("slurm", "#SBATCH"), ("pbs", "#PBS"), ("sge", "#$"), ("lsf", "#BSUB")]
)
def test_a_script_passes_awkward_text_to_the_worker_as_text(tmp_path, kind, directive):
    folder, scratch = tmp_path / "a 'b' $(touch c) %j", "/x y/$(touch d)/`e`;"
    echo = shlex.join([sys.executable, "-c", "import sys; print(*sys.argv, sep='\\n'); sys.exit(7)"])
    keys = {"kind": kind, **JOB, "queue": "fast", "python": echo, "local_directory": f"$PLACE{scratch}"}
    scripts = Scripts(ClusterConfig.model_validate(keys | ({"lsf_units": "mb"} if kind == "lsf" else {})), folder)
    scripts.logs.mkdir(parents=True)
    script = scripts.job("tls://127.0.0.1:1", "one").job_script()
    assert any(line.startswith(directive) and line.endswith(" fast") for line in script.splitlines())
    subprocess.run(["/bin/bash", "-c", script], cwd=tmp_path, env={"PLACE": "/node"})
    words = scripts.log("one").read_text().splitlines()
    assert words[words.index("--local-directory") + 1] == f"/node{scratch}"
    assert words[words.index("--tls-key") + 1] == str(folder / ".keys/key.pem")
    assert words[words.index("--dashboard-address") + 1] == "127.0.0.1:0"
    assert words[-1] == f"{ENDED} 7"
    assert list(tmp_path.iterdir()) == [folder]


def test_sbatch_is_given_what_the_user_chose_and_no_default(tmp_path):
    """Its command line beats the SBATCH_* variables, which beat the script."""

    def options(**keys):
        scripts = Scripts(ClusterConfig.model_validate({"kind": "slurm", **JOB, **keys}), tmp_path)
        *chosen, output, _, _ = shlex.split(scripts.example.submit_command)
        assert output == f"--output={scripts.log('example')}"
        return " ".join(chosen)

    size = "-n 1 --cpus-per-task=4 --mem=8G"
    assert options() == f"sbatch {size}"
    assert options(account="a", walltime="00:30:00") == f"sbatch -A a {size} -t 00:30:00"
    assert options(job_extra_directives=["-t 00:30:00 # why", "hetjob", "-n 2"]) == f"sbatch {size} -t 00:30:00"
    with dask.config.set({"jobqueue.slurm.walltime": "9:00", "jobqueue.slurm.queue": "q"}):
        assert options() == f"sbatch -p q {size} -t 9:00"


def test_an_htcondor_job_asks_for_its_cores_and_uses_tls(tmp_path):
    scripts = Scripts(ClusterConfig.model_validate({"kind": "htcondor", **JOB, "disk": "1GB"}), tmp_path)
    script = scripts.job("tls://127.0.0.1:1", "one").job_script()
    assert "MY.DaskWorkerCores = 4" in script
    assert f"--tls-key {tmp_path}/.keys/key.pem" in script


def test_dask_jobqueue_leaves_ctrl_c_alone():
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"  # a background job ignores it
    code += "; import threepcf_dask.clusters.batch.opening; signal.raise_signal(signal.SIGINT)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == -signal.SIGINT


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        ({"kind": "slurn"}, "kind must be one of"),
        ({"wokers": 2}, "Did you mean 'workers'?"),
        ({"workers": 0}, "cluster.workers"),
        ({"dashboard": "everywhere"}, "a host and port"),
        ({"kind": "scheduler"}, "either address or scheduler_file"),
        ({"kind": "allocation"}, "srun threepcf run"),
        ({"kind": "slurm", "cores": 2}, "a job needs memory"),
        ({"kind": "slurm", **JOB, "wall_time": "1:00"}, "Did you mean 'walltime'?"),
        ({"kind": "slurm", **JOB, "walltime": 3600}, "hours, minutes and seconds"),
        ({"kind": "slurm", **JOB, "processes": 8}, "as many cores as processes"),
        ({"kind": "slurm", **JOB, "job_name": "a\nrm b"}, "line break"),
        ({"kind": "slurm", **JOB}, "sbatch is not on this machine's PATH"),
    ],
)
def test_a_bad_cluster_section_is_refused(tmp_path, capsys, monkeypatch, cluster, message):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("SLURM_STEP_NUM_TASKS", raising=False)
    assert message in refusal(capsys, "run", write_survey(tmp_path, scatter(1, 9), scatter(2, 20), cluster=cluster))
