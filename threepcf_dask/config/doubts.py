"""Keys that are allowed, but have no effect or will not do what was likely meant. Each doubt starts with its key."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations
from os import PathLike
from typing import Any

from .loading import as_given, parse_config, with_overrides
from .measurement import Measurement
from .parts import ROLES, with_shared_keys, with_tracers
from .run import Config
from .yaml_text import BLANK

log = logging.getLogger(__name__)

_PROBE = "a value that no one gives"


def _leaves(section: Any, above: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in section.items() if isinstance(section, Mapping) else ():
        yield from _leaves(value, f"{above}{key}.") if isinstance(value, Mapping) else [(f"{above}{key}", value)]


def _is_within(key: str, other: str) -> bool:
    return f"{key}.".startswith(f"{other}.")


def _blank_keys(given: Mapping[str, Any], overrides: Mapping[str, Any]) -> Iterator[str]:
    blank = [key for key, value in _leaves(given) if value is BLANK]
    blank = [key for key in blank if not any(_is_within(key, own) or _is_within(own, key) for own in overrides)]
    for key in blank + [key for key, value in _leaves(overrides) if value is BLANK]:
        if key != "suite":
            yield f"{key}: there is nothing after it, so it counts as not given. Give a value, or null if that is meant"


def _undone_overrides(overrides: Mapping[str, Any]) -> Iterator[str]:
    for first, later in combinations(overrides, 2):
        if _is_within(first, later):
            yield f"{first}: this has no effect, since {later} is set after it. Set {later} first"


def _spread(mapping: dict[str, Any]) -> dict[str, Any]:
    """With the keys that tracers and parts share moved into each."""
    mapping = with_tracers(mapping) if mapping.get("tracers") else mapping
    if mapping.get("tracers"):
        return {name: _spread(own) for name, own in mapping["tracers"].items()}
    return with_shared_keys(mapping) if mapping.get("parts") else mapping


def _probed(section: dict[Any, Any], above: str = "") -> Iterator[tuple[str, dict[Any, Any]]]:
    """For each key that has a value, a copy in which that is the probe."""
    for name, value in section.items():
        if isinstance(value, dict):
            yield from ((key, section | {name: own}) for key, own in _probed(value, f"{above}{name}."))
        elif value is not None:
            yield f"{above}{name}", section | {name: _PROBE}


def _replaced_keys(survey: dict[str, Any], above: str = "") -> Iterator[str]:
    """A shared key is in use if a probe in its place comes through to some catalogue."""
    if survey.get("tracers") or survey.get("parts"):
        for key, shared in _probed({role: survey.get(role) for role in ROLES}, above):
            if _PROBE not in repr(_spread(survey | shared)):
                owner = "tracer" if survey.get("tracers") else "part"
                yield f"{key}: this has no effect, since every {owner} has its own. Give it there, or remove it"


def _of_tracers(mapping: dict[str, Any], overrides: Mapping[str, Any]) -> Iterator[str]:
    """A file may hold more tracers than one run uses, so only those that seem meant for this run are doubted."""
    tracers = {str(name): own for name, own in (mapping.get("tracers") or {}).items()}
    used = [str(name) for name in mapping.get("vertices") or tracers]
    for name, own in tracers.items():
        if name in used:
            yield from _replaced_keys(own, f"tracers.{name}.")
        elif name.lower() in map(str.lower, used) or any(_is_within(key, f"tracers.{name}") for key in overrides):
            yield f"tracers.{name}: this has no effect, since the tracers at the vertices are {', '.join(used)}"


def of_keys(given: Mapping[str, Any], overrides: Mapping[str, Any]) -> Iterator[str]:
    """Of a valid configuration, from how it was written."""
    mapping = with_overrides(given, overrides)
    # `suite: {}` says all that is needed, so an empty one may well stand for it, unless it takes a suite away.
    if mapping.get("suite", {}) is None and given.get("suite") in (None, BLANK):
        yield "suite: this is empty, so the run is no suite, and its files are one catalogue. Write `suite: {}`"
    yield from _blank_keys(given, overrides)
    yield from _undone_overrides(overrides)
    yield from _replaced_keys(mapping)
    yield from _of_tracers(mapping, overrides)


def of_measurement(config: Measurement, has_randoms: bool) -> Iterator[str]:
    if config.precision == "mixed" and config.beyond_mixed:
        yield f"precision: mixed is not offered {config.beyond_mixed}, so this run uses double"
    if config.line_of_sight and not config.sight:
        which = "4PCF" if config.statistic else "isotropic 3PCF"
        yield f"line_of_sight: the {which} takes no notice of it. It is for `statistic: anisotropic`"
    bootstrap, binning = config.covariance and config.covariance.kind == "bootstrap", config.binning
    draws = bootstrap or config.window or (has_randoms and config.splits not in (1, "files"))
    # `splits: files` says how the randoms are stored, which holds whatever the window.
    unsplit = config.window and config.splits != "files"
    idle = {
        "ell_max": config.method == "direct" and "with method: direct",
        "splits": "without randoms" if not has_randoms else unsplit and "with a mesh",
        "seed": not draws and "where no splits, mesh or bootstrap are drawn",
        "reduced": not (has_randoms and (binning.single or binning.own_third_pairs)) and "where Q costs nothing more",
    }
    for key, where in idle.items():
        if where and getattr(config, key) != Measurement.model_fields[key].default:
            yield f"{key}: this has no effect {where}. Remove it"


def of_run(config: Config) -> Iterator[str]:
    yield from of_measurement(config, config.has_randoms)
    if config.suite and config.suite.randoms == "separate" and not config.has_randoms:
        yield "suite.randoms: this has no effect without randoms. Give randoms, or write `suite: {}`"


def with_doubts(
    config: str | PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None
) -> tuple[Config, list[str]]:
    """The configuration in a file or a mapping, and all the doubts of it."""
    given, file = as_given(config)
    parsed = parse_config(given, overrides, file)
    return parsed, [*of_keys(given, overrides or {}), *of_run(parsed)]


def warn(doubted: Iterable[str]) -> None:
    for doubt in doubted:
        log.warning("%s", doubt)
