"""PBS, SGE and LSF, with stand-in commands that print what theirs do and run the job on this machine."""

import psutil
import pytest
from batch import stand_in
from support import refusal, wait_for
from surveys import long_survey, same_bits

import threepcf_dask as tp
from threepcf_dask.clusters.batch.scripts import Scripts
from threepcf_dask.clusters.batch.slurm import excluding
from threepcf_dask.clusters.batch.systems import JobId, accepted
from threepcf_dask.config.cluster import ClusterConfig

JOB = {"jobs": 1, "cores": 2, "processes": 1, "memory": "2GB", "interface": "lo"}
SYSTEMS = {
    "pbs": ("qsub", "qdel", "41.pbs-2.site", "41.pbs-2.site", "qdel: Job has finished 41.pbs-2.site"),
    "sge": ("qsub", "qdel", 'Your job 41 ("threepcf") has been submitted', "41", 'denied: job "41" does not exist'),
    "lsf": ("bsub", "bkill", "Job <41> is submitted to queue <q2>.", "41", "Job <41>: Job has already finished"),
}


@pytest.mark.parametrize("kind", SYSTEMS)
@pytest.mark.slow
def test_a_run_behind_a_banner(tmp_path, undisturbed, monkeypatch, caplog, kind):
    """Like SGE, the stand-in takes another shell unless the script names one."""
    submitter, canceller, said, number, gone = SYSTEMS[kind]
    shell = "$(sed -n 's/^#. -S //p' $here/job | grep . || echo false)" if kind == "sge" else "bash"
    start = f'cat "$@" > $here/job; {shell} $here/job < /dev/null & echo $! > $here/pid'
    folder = stand_in(monkeypatch, tmp_path, submitter, f"echo Welcome to Cluster 3; {start}; echo '{said}'")
    stand_in(monkeypatch, tmp_path, canceller, f"echo \"$@\" >> $here/cancelled; echo '{gone}' >&2; exit 1")
    assert same_bits(tp.run(long_survey(tmp_path, cluster=JOB | {"kind": kind})), undisturbed)
    assert (folder / "cancelled").read_text() == f"{number}\n"
    assert "could not be cancelled" not in caplog.text
    job = int((folder / "pid").read_text())
    wait_for(lambda: not psutil.pid_exists(job) or psutil.Process(job).status() == "zombie")


@pytest.mark.parametrize("use_stdin", [True, False])
def test_bsub_gives_its_reason(tmp_path, monkeypatch, use_stdin):
    stand_in(monkeypatch, tmp_path, "bsub", "echo Welcome; echo 'q9: No such queue. Job not submitted.' >&2; exit 255")
    with pytest.raises(tp.RunError, match="bsub refused the job: q9: No such queue"):
        tp.run(long_survey(tmp_path, cluster=JOB | {"kind": "lsf", "use_stdin": use_stdin}))


def test_a_slow_submission_that_is_under_way_at_ctrl_c_is_cancelled(tmp_path, monkeypatch):
    folder = stand_in(monkeypatch, tmp_path, "bsub", "touch $here/called; sleep 3; echo 'Job <41> is submitted'")
    stand_in(monkeypatch, tmp_path, "bkill", 'echo "$@" > $here/cancelled')

    def interrupt(*_):
        if (folder / "called").exists():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tp.run(long_survey(tmp_path, cluster=JOB | {"kind": "lsf"}), progress=interrupt)
    assert (folder / "cancelled").read_text() == "41\n"


@pytest.mark.parametrize("walltime", [3600, "02:00:00"])
def test_lsf_is_advised_its_own_wall_time(tmp_path, capsys, walltime):
    config = long_survey(tmp_path, cluster=JOB | {"kind": "lsf", "walltime": walltime})
    assert "hours and minutes, such as '02:00'" in refusal(capsys, "run", config)


@pytest.mark.parametrize(
    ("keys", "shell"),
    [({}, "/bin/bash"), ({"shebang": "#!/opt/zsh -l"}, "/opt/zsh"), ({"job_extra_directives": ["-S /x/sh"]}, "/x/sh")],
)
def test_sge_is_told_the_shell(tmp_path, keys, shell):
    script = Scripts(ClusterConfig.model_validate({"kind": "sge", **JOB, **keys}), tmp_path).example.job_script()
    assert [line for line in script.splitlines() if line.startswith("#$ -S")] == [f"#$ -S {shell}"]


@pytest.mark.parametrize(
    ("kind", "keys", "mends"),
    [
        ("sge", {}, ["`-pe smp 8`", "mem_free=1024M"]),
        ("sge", {"cores": 1, "queue": "highmem"}, ["mem_free=8192M"]),
        ("sge", {"resource_spec": "h_vmem=1G", "job_extra_directives": ["-pe omp 4"]}, ["asks for 4 cores"]),
        ("sge", {"resource_spec": "m_mem_free=1G", "job_extra_directives": ["-pe omp 8"]}, []),
        ("sge", {"job_extra_directives": ["-l vf=1G -pe omp 4-8"]}, []),
        ("sge", {"resource_spec": "exclusive=true"}, []),
        ("pbs", {}, []),
        ("pbs", {"resource_spec": "select=1:mem=8gb"}, ["ncpus=8"]),
        ("pbs", {"resource_spec": "select=1:ncpus=8"}, ["mem=8192mb"]),
        ("pbs", {"resource_spec": "nodes=1:ppn=8,pmem=1gb"}, []),
        ("lsf", {}, []),
        ("lsf", {"ncpus": 2}, ["`ncpus: 8`"]),
        ("lsf", {"ncpus": 1, "job_extra_directives": ["-R affinity[core(8)]"]}, []),
        ("slurm", {}, []),
        ("slurm", {"job_cpu": 2, "job_extra_directives": ["--exclude=a"]}, ["`job_cpu: 8`"]),
        ("slurm", {"job_directives_skip": ["--cpus", "--mem"], "job_extra_directives": ["--exclusive"]}, []),
        ("htcondor", {"disk": "1GB"}, []),
        ("htcondor", {"disk": "1GB", "job_extra_directives": {"request_cpus": 1}}, ["asks for 1 core."]),
    ],
)
def test_a_job_that_asks_for_less_than_it_uses_is_told_what_to_add(tmp_path, caplog, kind, keys, mends):
    Scripts(ClusterConfig.model_validate({"kind": kind, "cores": 8, "memory": "8GiB", **keys}), tmp_path)
    for message, mend in zip(caplog.messages, mends, strict=True):
        assert mend in message


@pytest.mark.parametrize(
    ("kind", "printed", "job"),
    [
        ("slurm", "Cluster 3\n7\nSubmitted batch job 41\n12\n", JobId("41")),
        ("slurm", "\x1b[1mnote 3\x1b[0m Submitted batch job 41 on cluster b2\r\n", JobId("41", "b2")),
        ("slurm", "Cluster 3\n41;b2\n", JobId("41", "b2")),
        ("slurm", "Welcome to Cluster 3\n", None),
        ("pbs", "3\n41.server\n2.5\n", JobId("41.server")),
        ("pbs", "Cluster 3\n41\n", JobId("41")),
        ("sge", "Cluster 3\n41\n", JobId("41")),
        ("lsf", "Memory is 3 GB <7>\nJob <41> is submitted to default queue <normal>.\n", JobId("41")),
        ("htcondor", "Pool 3.1\nSubmitting job(s).\n1 job(s) submitted to cluster 41.\n", JobId("41")),
    ],
)
def test_the_job_is_told_from_other_numbers(kind, printed, job):
    assert accepted(kind, printed) == job


@pytest.mark.parametrize("directive", ["-x a[1-3]", "-xa[1-3]", "--exclude=a[1-3]", "-p b --exclude 'a[1-3]'"])
def test_avoiding_a_node_keeps_those_that_the_user_avoids(directive):
    assert excluding({"n2"}, f"#SBATCH --exclusive\n#SBATCH {directive}\n#SBATCH -n 1") == ["--exclude=a[1-3],n2"]
