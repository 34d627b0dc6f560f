"""The `threepcf` command. Each module imports the numerical libraries only when its command runs."""

import gc
import logging
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import click

from ..errors import InputError, RunError
from ..version import __version__
from . import inspect, mock, results, runs

_COMMANDS = [
    runs.run,
    runs.demo,
    runs.plan,
    runs.status,
    runs.reduce,
    inspect.inspect,
    results.plot,
    results.export,
    mock.mock,
]


@click.group(commands=_COMMANDS, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="threepcf")
def threepcf() -> None:
    """Measure the three-point correlation function of a galaxy survey."""


class _Log(logging.Handler):
    """Looks up standard error for each line, since a progress bar stands in for it. Says each warning once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno < logging.WARNING:
            print(message, file=sys.stderr, flush=True)
        elif message not in self._said:
            self._said.add(message)
            print(f"warning: {message}", file=sys.stderr, flush=True)


@contextmanager
def _logging_to_standard_error() -> Iterator[None]:
    logger, handler = logging.getLogger("threepcf_dask"), _Log()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def exit_status(arguments: Sequence[str] | None = None) -> int:
    """Run a command: 0 is done, 1 a failed run, 2 bad input, 130 interrupted."""
    before = {number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with _logging_to_standard_error():
            return threepcf.main(arguments, prog_name="threepcf", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (InputError, RunError) as error:
        click.echo(f"error: {error}", err=True)
        return 2 if isinstance(error, InputError) else 1
    except (click.Abort, KeyboardInterrupt):
        click.echo("interrupted. Finished work is kept: run the same command again to resume", err=True)
        return 130
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def main(arguments: Sequence[str] | None = None) -> None:
    # Importing makes millions of objects that live to the end. Collecting them, then and at exit, takes a second.
    gc.set_threshold(50_000)
    status = exit_status(arguments)
    gc.freeze()
    sys.exit(status)
