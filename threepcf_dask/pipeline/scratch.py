"""A folder for the catalogues that `measure` is given in memory. A later call removes what a killed one has left."""

import json
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from ..catalogues import with_files
from .workspace import disk_errors, folder_lock, is_held

_PREFIX, _OWNER = "threepcf-", ".owner.json"


def _remove_if_abandoned(folder: Path, output: Path | None) -> None:
    """Some file systems lock only within one machine, so another's folder goes only when its own run is resumed."""
    with suppress(OSError, ValueError, TypeError, NotImplementedError):  # it is not ours, or it is in use
        host, served = json.loads((folder / _OWNER).read_bytes())
        if host == socket.gethostname() or (output and served == str(output) and not is_held(output)):
            with folder_lock(folder, 0):
                (folder / _OWNER).unlink()
            shutil.rmtree(folder)


@contextmanager
def scratch_folder(output: Path | None) -> Iterator[Path]:
    """Beside `output`, where the workers can read it, or else among this machine's temporary files."""
    parent = output.parent if output else Path(tempfile.gettempdir())
    parent.mkdir(parents=True, exist_ok=True)
    for owner in list(parent.glob(f"{_PREFIX}*/{_OWNER}")):
        _remove_if_abandoned(owner.parent, output)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(None, _PREFIX, parent, True)))
        with suppress(OSError, NotImplementedError):  # without a lock it has no owner, and no other call removes it
            stack.enter_context(folder_lock(folder, 0))
            (folder / _OWNER).write_text(json.dumps([socket.gethostname(), str(output)]))
        yield folder


@contextmanager
def on_the_disk(settings: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The settings with files for their catalogues. Without an `output`, that is in the scratch folder too."""
    kept = Path(settings["output"]).expanduser().absolute() if settings.get("output") else None
    with disk_errors(kept.parent if kept else Path(tempfile.gettempdir())), scratch_folder(kept) as scratch:
        yield with_files(settings, scratch) | ({} if kept else {"output": scratch / "output", "plots": False})
