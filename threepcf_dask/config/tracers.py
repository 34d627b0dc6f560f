"""The `tracers` and `vertices` of a cross-correlation."""

import re
from typing import Any, NamedTuple

from .parts import ROLES, merged
from .section import unknown_key

_NAME = re.compile(r"[\w+-]{1,24}", re.ASCII)  # it stands in FITS headers and in dotted keys
_EXAMPLE = "lrg: {data: {path: lrg.fits}, randoms: {path: lrg_ran.fits}}"


class Placement(NamedTuple):
    """Where a pair of catalogues stands in a configuration. Without tracers, or without parts, that name is empty."""

    tracer: str
    part: str

    @property
    def key(self) -> str:
        """What stands before `data` in a dotted key."""
        return f"tracers.{self.tracer}." * bool(self.tracer) + f"parts.{self.part}." * bool(self.part)

    @property
    def title(self) -> str:
        return " ".join(filter(None, self))


def three_names(given: Any) -> tuple[str, ...]:
    if not isinstance(given, list | tuple) or len(given) != 3:
        raise ValueError("give three names of tracers, for the primary, shell 12 and shell 13, such as [lrg, elg, elg]")
    return tuple(map(str, given))


def with_tracers(given: dict[str, Any]) -> dict[str, Any]:
    """The configuration with the keys of `data` and `randoms` moved into each tracer. One alone is no tracers."""
    if not isinstance(given["tracers"], dict) or not given["tracers"]:
        raise ValueError(f"tracers: give each by name, such as {_EXAMPLE}")
    if given.get("parts") is not None:
        raise ValueError("parts: with tracers, each tracer has its own. Move parts into them")
    tracers = {}
    for name, own in given["tracers"].items():
        if not _NAME.fullmatch(str(name)):
            raise ValueError(f"tracers: name {name!r:.40} with at most 24 plain letters, digits, _, + or -")
        if not isinstance(own, dict):
            raise ValueError(f"tracers.{name}: write it as {_EXAMPLE}")
        tracers[str(name)] = own | {role: merged(given.get(role), own.get(role)) for role in ROLES}
    if len(tracers) < len(given["tracers"]):
        raise ValueError("tracers: two have the same name. Rename one")
    used = _used(given.get("vertices"), list(tracers))
    others = {key: value for key, value in given.items() if key not in (*ROLES, "parts", "tracers")}
    if len(used) == 1 and tracers[used[0]].keys() <= {*ROLES, "parts"}:
        return others | tracers[used[0]] | {"vertices": None}
    return others | {"tracers": {name: tracers[name] for name in used}}


def _used(vertices: Any, known: list[str]) -> list[str]:
    """The tracers that stand at a vertex, in that order."""
    try:
        names = known if vertices is None and len(known) == 1 else three_names(vertices)
    except ValueError as error:
        raise ValueError(f"vertices: {error}") from None
    for name in names:
        if name not in known:
            raise ValueError(f"vertices: {unknown_key(name, known).replace('key', 'tracer')}")
    return list(dict.fromkeys(names))
