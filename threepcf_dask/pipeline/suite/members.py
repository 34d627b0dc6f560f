"""Which mocks a suite's folder holds, and refusing to mix them with those of another suite."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...config import Config
from ...config.parts import ROLES
from ...errors import InputError
from ..folder import RESULT, WORK, mock_folder, numbers_in, work_folder
from ..store import Store, differences, read_manifest, refusal_to_mix, settings_of, stored_config, with_defaults
from .choices import pinned_by
from .matching import name_of
from .pairing import Mock, config_of


def stored_mock(output: Path, number: int, finished: bool = True) -> Store | None:
    """The `finished` one if that is wanted, or else the one that is under way."""
    for folder in [mock_folder(output, number)] * finished + [work_folder(output, number)]:
        with suppress(InputError):  # a damaged mock is measured again
            if manifest := read_manifest(folder):
                return Store(folder, manifest)
    return None


def _files_in(config: dict[str, Any]) -> list[str]:
    """Of a stored configuration, beginning with the first of its data."""
    if inner := config.get("tracers") or config.get("parts"):
        return [file for each in inner.values() for file in _files_in(each)]
    return [file for role in ROLES for file in config.get(role, {}).get("path", [])]


def members_of(output: Path, manifest: dict[str, Any] | None) -> list[tuple[int, str]]:
    """The number of each mock's folder, and its name. Up to release 0.3, only the mocks' manifests have the names."""
    if manifest and "members" in manifest:
        return list(map(tuple, manifest["members"]))

    def name(number: int) -> str:
        store, folder = stored_mock(output, number), mock_folder(output, number)
        return name_of(Path(os.path.normpath(folder / _files_in(store.manifest["config"])[0])), output) if store else ""

    return [(each, name(each)) for each in (range(manifest["mocks"]) if manifest else numbers_in(output / "mocks"))]


def keys_of(config: Any) -> Any:
    """A stored configuration without its files, or the covariance, which no mock has."""
    if not isinstance(config, dict):
        return config
    idle = {"path"} if isinstance(config.get("path"), list) else {"covariance"} if "triangles" in config else set()
    return {key: keys_of(value) for key, value in config.items() if key not in idle}


class Holdings:
    """What an output folder holds of a suite. It refuses one that is another run's."""

    def __init__(self, config: Config) -> None:
        self._config, output = config, config.output
        self.output = output
        self.manifest = read_manifest(output)
        if self.manifest is None and (output / RESULT).exists():
            raise refusal_to_mix(output, f"the {RESULT} of another run")
        if self.manifest is not None and "mocks" not in self.manifest:
            raise refusal_to_mix(output, "a single run, not a suite")
        self.members, self.finished = members_of(output, self.manifest), set(numbers_in(output / "mocks"))
        self.stored = self.finished | set(numbers_in(output / WORK))
        # Every mock has the same settings, so one speaks for all.
        self.witness = next(filter(None, (stored_mock(output, number) for number in sorted(self.stored))), None)
        self.pinned: dict[str, Any] | None = None
        self.other_keys: list[str] = []  # those that have changed, and may or may not change a mock
        if not self.witness:
            if (output / RESULT).exists() and self.manifest:
                self._require_same_keys(config, self.manifest["config"])
            return
        if changed := differences(*map(with_defaults, (self.witness.manifest["settings"], settings_of(config)))):
            raise refusal_to_mix(output, f"a suite that differs in {', '.join(changed)}")
        is_ours = self.manifest and "members" in self.manifest
        self.pinned = self.manifest.get("pinned") if self.manifest and is_ours else pinned_by(self.witness)
        before = self.manifest["config"] if self.manifest else self.witness.manifest["config"] | {"suite": None}
        self.other_keys = _other_keys(config, before)

    def _require_same_keys(self, config: Config, before: dict[str, Any]) -> None:
        if changed := _other_keys(config, before):
            raise refusal_to_mix(self.output, f"the {RESULT} of a suite that differs in {', '.join(changed)}")

    def had_other_files(self, mock: Mock, number: int) -> bool:
        store, now = stored_mock(self.output, number), config_of(self._config, mock, mock_folder(self.output, number))
        return store is not None and _files_in(store.manifest["config"]) != _files_in(stored_config(now))

    def require_same_randoms(self, fingerprint: str) -> None:
        if self.witness and self.witness.manifest["fingerprints"].get("randoms") != fingerprint:
            raise refusal_to_mix(self.output, "a suite that differs in the content of randoms")


def _other_keys(config: Config, stored: dict[str, Any]) -> list[str]:
    before, now = keys_of(stored), keys_of(stored_config(config))
    return [key for key in now | before if before.get(key) != now.get(key)]
