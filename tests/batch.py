"""For tests of batch systems: asking the real Slurm, and stand-ins for commands."""

import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from support import ROOT, program, wait_for

SLURM = {"kind": "slurm", "jobs": 2, "cores": 2, "processes": 1, "memory": "2GB", "interface": "lo", "walltime": "9:00"}


def ask(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True, **options).stdout


def jobs(states="pending,running"):
    return ask("squeue", "--noheader", f"--states={states}", "--format=%i").split()


def submit(script, *arguments, options=(), meanwhile=lambda job: None):
    """Run a script of deploy/ to its end, and return its status and output."""
    log = Path(arguments[0]).with_name(f"{time.monotonic_ns()}.log")
    job = ask("sbatch", "--parsable", f"--output={log}", *options, ROOT / "deploy" / script, *arguments).strip()
    meanwhile(job)
    wait_for(lambda: job not in jobs("pending,running,completing"), 200)
    return ask("squeue", "--noheader", "--states=all", f"--jobs={job}", "--format=%T").strip(), log.read_text()


def workers_started(output):
    return sum(log.read_text().count("Registered to") for log in (output / "logs").glob("*.log"))


def stand_in(monkeypatch, folder, name, body):
    """Put a shell script first on the PATH. In it, $real is the command that it hides, and $here its own folder."""
    (folder := folder / "bin").mkdir(exist_ok=True)
    (folder / name).write_text(f"#!/bin/bash\nreal={shutil.which(name)} here={folder}\n{body}\n")
    (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    return folder


def hiding(folder):
    """Words that run a command with an empty folder in place of this one, as on a node that lacks a mount."""
    words = [program("unshare"), "--map-root-user", "--mount"]
    if subprocess.run([*words, "true"], capture_output=True).returncode:
        pytest.skip("this system allows no mount namespaces")
    return [*words, "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', str(folder)]


def once_counting(action, done=5):
    """A `progress` function that acts once, when so many tasks are counted."""
    acted = []

    def progress(phase, now_done, total, note):
        if phase == "count" and now_done >= done and not acted:
            acted.append(True)
            action()

    return progress
