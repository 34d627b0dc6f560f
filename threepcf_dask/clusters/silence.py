"""Keeping Dask's own log apart from the user's. Importing this module does not import Dask."""

import importlib
import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from ..process import shared_by_threads

_NOISY = ("distributed", "bokeh")  # they take a cluster's usual events for warnings and errors
_LIBRARIES = (*_NOISY, "dask", "dask_jobqueue", "tornado", "asyncio")
_importing = threading.Lock()


def _is_dasks(name: str) -> bool:
    return name.partition(".")[0] in _LIBRARIES


def import_distributed() -> None:
    """Its first import sets up several loggers. Those that the user has set up already are put back."""
    with _importing:
        if "distributed" in sys.modules:
            return
        loggers = [logging.getLogger(name) for name in list(logging.root.manager.loggerDict) if _is_dasks(name)]
        chosen = [(each, each.level, each.propagate, each.handlers[:]) for each in loggers if _is_set_up(each)]
        importlib.import_module("distributed")
        for logger, level, propagate, handlers in chosen:
            logger.setLevel(level)
            logger.propagate, logger.handlers = propagate, handlers


def _is_set_up(logger: logging.Logger) -> bool:
    return bool(logger.level) or any(type(handler) is not logging.NullHandler for handler in logger.handlers)


def _is_not_noise(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.CRITICAL or record.name.partition(".")[0] not in _NOISY


@shared_by_threads
@contextmanager
def silence() -> Iterator[None]:
    """No record of these libraries reaches the root logger. The noisy ones print only what is critical.

    The others print their warnings as in a program that has set up no logging, so a real fault is still seen.
    """
    with ExitStack() as stack:
        for logger in map(logging.getLogger, _LIBRARIES):
            stack.callback(setattr, logger, "propagate", logger.propagate)
            logger.propagate = False
        critical = logging.StreamHandler()
        critical.setLevel(logging.CRITICAL)
        # The handlers are put aside with their levels unchanged, since other loggers may share them.
        for logger in map(logging.getLogger, _NOISY):
            for handler in logger.handlers:  # some loggers below have them too
                handler.addFilter(_is_not_noise)
                stack.callback(handler.removeFilter, _is_not_noise)
            stack.callback(setattr, logger, "handlers", logger.handlers)
            logger.handlers = [critical]
        yield
