"""The randoms that all mocks share: read once, and staged and painted once for each way in which they are taken."""

import time

from ...config import Config
from ..digests import digest
from ..folder import STAGED, WORK
from ..running import Executor, Parcel, pack
from ..scanning import Scanned
from ..staging import Stager, stage_all
from .choices import Choices
from .ledger import SuiteLedger
from .tasks import ByPart, Unstaged


class SharedRandoms:
    def __init__(self, config: Config, parts: list[Scanned], ledger: SuiteLedger) -> None:
        self._output, self._parts, self._ledger = config.output, parts, ledger
        self._staged: dict[Choices, tuple[Parcel[ByPart], float]] = {}  # each with the time when it was verified

    def parcels(self) -> dict[Choices, Parcel[ByPart]]:
        return {choices: parcel for choices, (parcel, _) in self._staged.items()}

    def stage(self, wanted: Unstaged, executor: Executor) -> None:
        """The ledger remembers each one's folder, so that a later run finds its tiles."""
        if wanted.choices in self._staged:
            return
        name, names = digest(repr(wanted.choices))[:16], self._ledger["staged"] or []
        self._ledger["staged"] = names = names if name in names else [*names, name]
        folder = self._output / STAGED / (f"other-{names.index(name)}" if names.index(name) else "")
        stager = Stager(self._parts, list(wanted.choices.splittings), wanted.choices.mesh)
        staged = stage_all([stager], wanted.recipe, executor, folder)
        self._staged[wanted.choices] = pack(staged, self._output / WORK), time.monotonic()

    def distrust(self, begun: float) -> None:
        """A mock that was `begun` at that time has met damage, which may be here, unless they were verified since."""
        self._staged = {choices: each for choices, each in self._staged.items() if each[1] > begun}
