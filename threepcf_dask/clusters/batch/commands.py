"""Calling a batch system's commands. Any of them may block, so each call has a time limit and can be cut short."""

import os
import signal
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from typing import NamedTuple

_SLOW = 5.0  # seconds


class Reply(NamedTuple):
    status: int | None  # None if it was cut short
    out: str
    errors: str

    @property
    def reason(self) -> str:
        return " ".join((self.errors.strip() or self.out).split())[-600:]


class Commands:
    """For one thread. Another may set `stopping`, and read `waiting_for`.

    Once we are stopping, a call has only `grace` seconds in all.
    """

    def __init__(self, grace: float) -> None:
        self.stopping, self._grace = threading.Event(), grace
        self.waiting_for: str | None = None  # a command that is slow to answer

    def call(self, command: list[str], seconds: float, given: str = "", *, urgent: bool = False) -> Reply:
        """An `urgent` call has its full time even when we are stopping."""
        # These variables filter what Slurm lists and cancels, and a job that was filtered out would seem to have ended.
        filters = ("SQUEUE_", "SCANCEL_")
        environment = {key: value for key, value in os.environ.items() if not key.startswith(filters)}
        for key in ("SBATCH_WAIT", "SBATCH_ARRAY_INX"):  # sbatch must submit one job, and return at once
            environment.pop(key, None)
        # Files and not pipes, which a site's wrapper may leave open in a child. Its own session keeps Ctrl-C from it.
        with tempfile.TemporaryFile() as text, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
            text.write(os.fsencode(given))
            text.seek(0)
            try:
                process = subprocess.Popen(
                    command, stdin=text, stdout=out, stderr=errors, env=environment, start_new_session=True
                )
            except OSError as error:
                return Reply(127, "", str(error))
            status = self._wait(process, command[0], seconds, urgent)
            out.seek(0)
            errors.seek(0)
            return Reply(status, out.read().decode(errors="replace"), errors.read().decode(errors="replace"))

    def _wait(self, process: subprocess.Popen[bytes], name: str, seconds: float, urgent: bool) -> int | None:
        began = time.monotonic()
        try:
            while (waited := time.monotonic() - began) < seconds:
                with suppress(subprocess.TimeoutExpired):
                    return process.wait(0.1)
                self.waiting_for = name if waited > _SLOW else None
                if self.stopping.is_set() and not urgent:
                    seconds = min(seconds, max(waited, self._grace))
            with suppress(OSError, subprocess.TimeoutExpired):
                os.killpg(process.pid, signal.SIGKILL)
                process.wait(1)
            return None
        finally:
            self.waiting_for = None
