"""What makes two runs the same run, and refusing to mix or overwrite runs that differ."""

import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from ... import products
from ...config import Config
from ...errors import InputError
from ...recipe import recipe_of
from ..digests import digest
from ..discarding import discard, share_out
from ..folder import PLOTS, RESULT, STAGED, STORE, SUITE, mock_folder, numbers_in
from ..running import Executor
from .manifest import read_manifest


def stored_config(config: Config) -> dict[str, Any]:
    """The keys that bear on the result, with paths relative to the output so that a project can be moved."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [plain(each) for each in value]
        return os.path.relpath(value, config.output) if isinstance(value, Path) else value

    return plain(config.model_dump(exclude={"output", "cluster", "plots", "keep_staged"}, exclude_none=True))


def settings_of(config: Config) -> dict[str, Any]:
    """The settings that the counts depend on, under the names that users know."""
    recipe, binning = recipe_of(config), config.binning
    later: dict[str, Any] = {
        "window": config.window and config.window.model_dump(exclude_none=True),
        "parts": len(config.parts or ()),
    }
    later |= {"statistic": recipe.statistic, "line_of_sight": recipe.sight}
    if recipe.owners:
        later |= {"vertices": list(binning.vertices or ()), "parts": list(recipe.owners)}
    return {
        "method": recipe.method,
        "ell_max": recipe.ell_max,
        "shells": [list(shell) for shell in binning.shells],
        "third bins": [binning.parametrisation, *binning.third_edges] if binning.single else None,
        "box": list(recipe.box) if recipe.box else None,
        "precision": recipe.precision,
        "randoms": recipe.has_randoms,
        "reduced": recipe.has_pairs,
        "covariance.regions": recipe.regions,
        "reuse_rrr": recipe.reuses_rrr,
        "seed": config.seed,
        "chunks": config.chunks,
    } | {key: value for key, value in later.items() if value}


def with_defaults(settings: dict[str, Any]) -> dict[str, Any]:
    """For comparing. Stored settings leave out the keys that format 1 lacks, so that its fingerprints stay."""
    window = settings.get("window", {"kind": "splits"})
    keys = (f"{key} {window[key]}" for key in sorted(window) if key != "kind")
    defaults = {"statistic": "isotropic", "line_of_sight": None, "vertices": None, "parts": 1}
    return (
        settings
        | {"window": ", ".join([window["kind"], *keys])}
        | {key: settings.get(key, each) for key, each in defaults.items()}
    )


def differences(stored: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """A phrase for each key of `now` whose stored value is another."""

    def phrase(key: str) -> str:
        if isinstance(now[key], bool):
            return f"{key} (only {'here' if now[key] else 'there'})"
        before, after = ("none" if value is None else str(value) for value in (stored.get(key), now[key]))
        return f"{key} ({before} there, {after} here)" if len(before + after) < 60 else key

    return [phrase(key) for key in now if stored.get(key) != now[key]]


def refusal_to_mix(output: Path, what: str) -> InputError:
    return InputError(f"{output} holds {what}. Choose another output, or replace it with --overwrite")


def require_same_run(output: Path, settings: dict[str, Any], fingerprints: dict[str, str] | None = None) -> None:
    """Refuse unless `output` is free or holds this run. Before the inputs are read, only the settings are known."""
    manifest = read_manifest(output)
    if manifest is None:
        if fingerprints is not None and (output / RESULT).exists():
            try:
                same = products.Result.read(output).fingerprints == all_fingerprints(settings, fingerprints)
            except InputError:
                same = False
            if not same:
                raise refusal_to_mix(output, f"the {RESULT} of another run")
        return
    if "mocks" in manifest:
        raise refusal_to_mix(output, "a suite of mocks")
    changed = differences(with_defaults(manifest["settings"]), with_defaults(settings))
    if fingerprints is not None:
        stored = manifest["fingerprints"]
        changed += [f"the content of {name}" for name in fingerprints if stored.get(name) != fingerprints[name]]
    if changed:
        raise refusal_to_mix(output, f"a run that differs in {', '.join(changed)}")


def all_fingerprints(settings: dict[str, Any], inputs: dict[str, str]) -> dict[str, str]:
    return {**inputs, "settings": digest(settings)}


def _clear_mocks(folders: list[str]) -> None:
    for folder in folders:
        clear(Path(folder), Executor())
        with suppress(OSError):  # it has files that are not ours
            os.rmdir(folder)


def clear(output: Path, executor: Executor, folders: tuple[str, ...] = (SUITE, STORE, STAGED)) -> None:
    """Remove what runs have made in `output`, and nothing else. The results go first, so none outlives its counts."""
    for name in (RESULT, *PLOTS):
        (output / name).unlink(missing_ok=True)
    share_out(_clear_mocks, [str(mock_folder(output, each)) for each in numbers_in(output / "mocks")], executor)
    discard([output / name for name in folders], executor)
    for name in folders:
        if (output / name).exists():  # it could not be moved, and this says why
            shutil.rmtree(output / name)
