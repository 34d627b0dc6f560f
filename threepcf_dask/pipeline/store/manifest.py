"""The manifest that says what a run is, and the partial counts beside it.

The manifest is kept twice, each copy with a checksum, so that one damaged file loses nothing.
"""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...recipe import Recipe
from ...routes import route_of
from ...space import EVERYWHERE
from ...version import __version__
from ..digests import digest
from ..folder import STORE, mark_as_group
from ..planning import Plan
from .arrays import stored_arrays
from .partials import Partials

# 2 adds the mesh, parts, tracers and further statistics; 3 the slices of the mesh's bias; 4 suites whose samples are
# not simply their folders in order; and 5 what scales the randoms to a sample of regions. A run is written in the first
# format that can hold it, so that older releases read what they can.
FORMAT_VERSION = 5
_COPIES = (".", "backup")


def write_manifest(output: Path, manifest: dict[str, Any]) -> None:
    version = 2 if {"window", "parts", "statistic", "vertices"} & manifest["config"].keys() else 1
    if "slices" in manifest.get("recipe", {}).get("mesh", {}):
        version = 3
    if any(place != number for place, (number, _) in enumerate(manifest.get("members", ()))):
        version = 4
    if "thinning" in manifest.get("recipe", {}):
        version = FORMAT_VERSION
    attributes = {"format_version": version, "written_by": f"threepcf-dask {__version__}", "manifest": manifest}
    for copy in _COPIES:
        mark_as_group(output / STORE / copy, {**attributes, "checksum": digest(attributes)})


def read_manifest(output: Path) -> dict[str, Any] | None:
    """The manifest of the run in `output`, or None if no run has begun to count there."""
    files = [file for copy in _COPIES if (file := output / STORE / copy / "zarr.json").exists()]
    for file in files:
        try:
            attributes = json.loads(file.read_bytes())["attributes"]
            checksum, version = attributes.pop("checksum"), attributes["format_version"]
        except (ValueError, KeyError, TypeError, AttributeError):
            continue
        if checksum != digest(attributes):
            continue
        if version > FORMAT_VERSION:
            raise InputError(
                f"{output / STORE} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
                "Upgrade threepcf-dask"
            )
        return attributes["manifest"]  # a later format migrates older manifests here
    if files or any((output / STORE).glob("partials/c.*")):
        raise InputError(f"{output / STORE} is damaged or is not ours. Start afresh with `threepcf run --overwrite`")
    return None


def require_manifest(output: Path) -> dict[str, Any]:
    if (manifest := read_manifest(output)) is None:
        raise InputError(f"{output} holds no {STORE}. Give the `output` folder of a run that has begun to count")
    return manifest


@dataclass(frozen=True)
class Store:
    """One run's manifest, as values."""

    output: Path
    manifest: dict[str, Any]

    @classmethod
    def new(cls, output: Path, recipe: Recipe, plan: Plan, **about: Any) -> "Store":
        manifest = {
            "recipe": recipe.to_json(),
            "plan": plan.to_json(),
            "arrays": [(name, spec.shape) for name, spec in stored_arrays(recipe).items()],
            **about,
        }
        manifest["run"] = digest(manifest["settings"], manifest["fingerprints"], manifest["plan"])
        edges = route_of(recipe).pair_edges().tolist() if recipe.has_pairs else None  # many, and already as JSON
        return cls(output, json.loads(json.dumps(manifest)) | {"pair_edges": edges})

    def as_one_task(self, output: Path) -> "Store":
        """The store for the sum of a run that has no regions."""
        seconds, splits = self.plan.chunk_seconds.sum(keepdims=True), self.plan.group_edges[-1]
        plan = Plan(EVERYWHERE[None], np.zeros(1, int), seconds, EVERYWHERE[None], (0, splits)).to_json()
        run = digest(self.manifest["settings"], self.manifest["fingerprints"], plan)
        return Store(output, self.manifest | {"plan": plan, "run": run})

    def save(self) -> None:
        write_manifest(self.output, self.manifest)
        self.partials.describe()

    @cached_property
    def recipe(self) -> Recipe:
        return Recipe.from_json(self.manifest["recipe"])

    @cached_property
    def plan(self) -> Plan:
        return Plan.from_json(self.manifest["plan"])

    @cached_property
    def partials(self) -> Partials:
        arrays = {name: tuple(shape) for name, shape in self.manifest["arrays"]}
        return Partials(self.output / STORE / "partials", self.manifest["run"], self.plan.tasks, arrays)
