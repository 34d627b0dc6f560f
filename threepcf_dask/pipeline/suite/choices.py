"""How a mock takes its randoms. That follows from the mock alone, so that no other mock can change its bits."""

import math
from dataclasses import asdict, dataclass, field, replace
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from ...config import Config
from ...logs import Line, Log, keeping
from ...recipe import Mesh, recipe_of
from ...space import wrapped
from ..phases import randoms_stager
from ..planning import Sample, choose_mesh, weigh
from ..scanning import Scanned, Splitting, by_tracer, count_splits, total_rows
from ..staging import Stager
from ..store import Store, require_manifest

log = Log(__name__)

# A mesh is chosen for the nearest of ..., 12.5, 25, 50, 100, ... randoms a galaxy. The usual round numbers are all
# 13% or more from a step, so that a suite seldom needs two.
_USUAL_RATIO = 50


class Choices(NamedTuple):
    """Mocks with the same share one staging of the randoms."""

    splittings: tuple[Splitting, ...]
    mesh: Mesh | None


def pinned_by(store: Store) -> dict[str, Any]:
    """In a suite of release 0.3 or earlier, every mock must have the splits and the mesh of the first."""
    return {"splits": store.manifest["info"]["splits"], "mesh": store.recipe.mesh and asdict(store.recipe.mesh)}


def _mesh_for(config: Config, randoms: list[Scanned], galaxies: tuple[int, ...]) -> Mesh:
    """For so many galaxies of each tracer, which lie as its randoms do."""
    assert config.window
    recipe = recipe_of(config)
    tracers: list[tuple[Sample, Sample | None]] = []
    for parts, rows in zip(by_tracer(randoms), galaxies, strict=True):
        points = wrapped(np.concatenate([part.summary.sample for part in parts]), recipe.box)
        share = np.concatenate([part.summary.sample_share for part in parts])
        tracers.append((Sample(points, share * (rows / share.sum())), Sample(points, share)))
    sizes = zip(galaxies, map(total_rows, by_tracer(randoms)), strict=True)
    splits = min(count_splits("auto", *each) for each in sizes)
    return choose_mesh(recipe, weigh(recipe, tracers, splits), config.window)


def _rounded(galaxies: int, randoms: int) -> int:
    ratio = _USUAL_RATIO * 2.0 ** round(math.log2(randoms / galaxies / _USUAL_RATIO))
    return max(round(randoms / ratio), 1)


@dataclass(frozen=True)
class Common:
    """What all the mocks of a suite share."""

    config: Config
    randoms: list[Scanned]  # if they are shared
    pinned: dict[str, Any] | None
    _meshes: dict[tuple[int, ...], tuple[Mesh, list[Line]]] = field(default_factory=dict)

    def stager(self, data: list[Scanned], own: list[Scanned]) -> Stager | None:
        """For a mock's data, and its `own` randoms if they are not shared."""
        config, randoms, mesh = self.config, self.randoms or own, None
        if config.splits == "auto" and (self.pinned or config.reuse_rrr):  # the counts must match others that exist
            given = require_manifest(config.reuse_rrr).get("info", {}) if config.reuse_rrr else self.pinned
            config = config.model_copy(update={"splits": (given or {}).get("splits") or "auto"})
        if config.window:
            mesh = Mesh(**self.pinned["mesh"]) if self.pinned else self._mesh(data, randoms)
        return randoms_stager(config, data, randoms, mesh)

    def _mesh(self, data: list[Scanned], randoms: list[Scanned]) -> Mesh:
        galaxies = tuple(_rounded(*map(total_rows, own)) for own in zip_longest(by_tracer(data), by_tracer(randoms)))
        known = self._meshes if self.randoms else {}
        if galaxies not in known:
            with keeping() as lines:
                known[galaxies] = _mesh_for(self.config, randoms, galaxies), lines
        for level, message in known[galaxies][1]:
            log.log(level, message)
        return known[galaxies][0]

    def without_secrets(self) -> "Common":
        """A job script may hold some, and this is written to the output folder."""
        return replace(self, config=self.config.model_copy(update={"cluster": None}))
