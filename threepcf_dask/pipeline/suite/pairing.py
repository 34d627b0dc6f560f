"""Which files make a mock. Each data file of the first catalogue is one, and the others join it by their names."""

import os
from pathlib import Path
from typing import NamedTuple

from ...catalogues.table import label
from ...config import Config
from ...config.catalogue import CatalogueConfig
from ...config.parts import ROLES, Placement
from ...errors import InputError
from .matching import name_of, named_files, pairs_of


class Mock(NamedTuple):
    name: str  # its first data file, from the output folder
    files: tuple[tuple[Path, ...], ...]  # of each of its `own_catalogues`
    fault: str | None = None  # if some are missing
    by_order: bool = False  # whether they were paired for want of names that match

    @property
    def paths(self) -> list[Path]:
        return [path for each in self.files for path in each]

    @property
    def title(self) -> str:
        return label(self.paths[0])


def has_shared_randoms(config: Config) -> bool:
    return config.has_randoms and not (config.suite and config.suite.randoms == "separate")


def own_catalogues(config: Config) -> dict[tuple[Placement, str], CatalogueConfig]:
    """Those that differ from mock to mock, by place and role."""
    roles = ROLES if config.has_randoms and not has_shared_randoms(config) else ROLES[:1]
    return {(place, role): getattr(part, role) for place, part in config.catalogues.items() for role in roles}


def config_of(config: Config, mock: Mock, output: Path) -> Config:
    """That of one mock's own run."""
    parts = config.catalogues
    for ((place, role), section), files in zip(own_catalogues(config).items(), mock.files, strict=True):
        parts[place] = parts[place].model_copy(update={role: section.model_copy(update={"path": files})})
    own = {"suite": None, "covariance": None, "plots": False, "output": output}
    return config.with_catalogues(parts).model_copy(update=own)


def mocks_of(config: Config) -> list[Mock]:
    """In the order of the first catalogue's files. Data of no mock come last, each with a fault."""
    sections = own_catalogues(config).items()
    found = {(f"{place.key}{role}.path", role): named_files(section) for (place, role), section in sections}
    for (key, role), files in found.items():
        if role == "data" and len(files) < 2:
            raise InputError(
                f"suite: {key} gives only {files[0].path}. A suite needs a file for each of two or more mocks"
            )
    ((first, _), leading), *others = found.items()
    pairs = {key: pairs_of(leading, files, key, role == "randoms") for (key, role), files in others}
    by_order = any(each.by_order for each in pairs.values())

    def mock(files: list[list[Path]], lacking: str | None) -> Mock:
        faults = [f"{label(files[0][0])}: {lacking} has no file of this mock"] if lacking else []
        faults += [f"{path}: there is no such file" for own in files for path in own if not os.path.exists(path)]
        return Mock(name_of(files[0][0], config.output), tuple(map(tuple, files)), next(iter(faults), None), by_order)

    mocks = [
        mock(
            [[each.path], *(own.groups.get(place, []) for own in pairs.values())],
            next((key for key, own in pairs.items() if place not in own.groups), None),
        )
        for place, each in enumerate(leading)
    ]
    data = [pairs[key].groups for (key, role), _ in others if role == "data"]
    strays = dict.fromkeys(paths[0] for own in data for place, paths in own.items() if place < 0)
    return mocks + [mock([[path]], first) for path in strays]
