"""The sections `parts` and `tracers`, which hold catalogues by name and share the keys of `data` and `randoms`.

Parts make one survey, and each has its own number of randoms a galaxy. Tracers stand at the `vertices` of a
cross-correlation.
"""

import re
from typing import Any, NamedTuple, Self

from pydantic import model_validator

from ..limits import MAX_PARTS
from .catalogue import CatalogueConfig, one_position
from .covariance import BY_TRACER
from .section import Section, unknown_key

ROLES = ("data", "randoms")
_PART = "{data: {path: NGC.fits}, randoms: {path: NGC_ran.fits}}"

_NAME = re.compile(r"[\w+-]{1,24}", re.ASCII)  # it stands in FITS headers and in dotted keys
_TRACER = "lrg: {data: {path: lrg.fits}, randoms: {path: lrg_ran.fits}}"


class Catalogues(Section):
    """Those of one part, or of a survey that has no parts."""

    data: CatalogueConfig
    randoms: CatalogueConfig | None = None


def merged(shared: Any, own: Any) -> Any:
    """A part's key replaces the shared one. But mappings are merged, and a row must pass both selections."""
    if not isinstance(shared, dict) or not isinstance(own, dict):
        return shared if own is None else own
    section = shared | own
    for key in shared.keys() & own.keys():
        first, second = shared[key], own[key]
        if key == "select" and isinstance(first, str) and isinstance(second, str):
            section[key] = f"({first}) and ({second})"
        elif isinstance(first, dict) and isinstance(second, dict):
            section[key] = first | second if key != "columns" or one_position(first | second) else second
    return section


def with_shared_keys(given: dict[str, Any]) -> dict[str, Any]:
    """The configuration with the keys of `data` and `randoms` moved into each part. One part alone is no parts."""
    if not isinstance(given["parts"], dict) or not 1 <= len(given["parts"]) <= MAX_PARTS:
        raise ValueError(f"parts: give from 1 to {MAX_PARTS} parts by name, such as north: {_PART}")
    parts = {}
    for name, own in given["parts"].items():
        if not isinstance(own, dict) or not str(name).strip():
            raise ValueError(f"parts.{name}: write it as north: {_PART}")
        parts[str(name)] = own | {role: merged(given.get(role), own.get(role)) for role in ROLES}
    if len(parts) < len(given["parts"]):
        raise ValueError("parts: two have the same name. Rename one")
    others = {key: value for key, value in given.items() if key not in (*ROLES, "parts")}
    first = next(iter(parts.values()))
    return others | (first if len(parts) == 1 and first.keys() == set(ROLES) else {"parts": parts})


class Survey(Section):
    """The catalogues of one tracer: `data` and any `randoms`, or `parts`."""

    data: CatalogueConfig | None = None
    randoms: CatalogueConfig | None = None
    parts: dict[str, Catalogues] | None = None  # two or more, each with the shared keys in it

    @model_validator(mode="before")
    @classmethod
    def _share_keys(cls, given: Any) -> Any:
        return with_shared_keys(given) if isinstance(given, dict) and given.get("parts") is not None else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check_whole()
        return self

    def check_whole(self) -> None:
        if self.data is None and self.parts is None:
            raise ValueError("data: this is required. Add it")
        for name, part in (self.parts or {}).items():
            if part.randoms is None:
                raise ValueError(
                    f"parts.{name}: randoms is missing, and each part is scaled to its own. For several files of "
                    "one catalogue, give a list as data.path"
                )

    @property
    def by_part(self) -> dict[str, Catalogues]:
        """A survey without parts is one whose name is empty."""
        return self.parts or {"": Catalogues.model_construct(data=self.data, randoms=self.randoms)}

    def with_parts(self, parts: dict[str, Catalogues]) -> Self:
        return self.model_copy(update={"parts": parts} if self.parts else dict(parts[""]))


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
        raise ValueError(f"tracers: give each by name, such as {_TRACER}")
    if given.get("parts") is not None:
        raise ValueError("parts: with tracers, each tracer has its own. Move parts into them")
    tracers = {}
    for name, own in given["tracers"].items():
        if not _NAME.fullmatch(str(name)):
            raise ValueError(f"tracers: name {name!r:.40} with at most 24 plain letters, digits, _, + or -")
        if not isinstance(own, dict):
            raise ValueError(f"tracers.{name}: write it as {_TRACER}")
        tracers[str(name)] = own | {role: merged(given.get(role), own.get(role)) for role in ROLES}
    if len(tracers) < len(given["tracers"]):
        raise ValueError("tracers: two have the same name. Rename one")
    used = _used(given.get("vertices"), list(tracers))
    others = {key: value for key, value in given.items() if key not in (*ROLES, "parts", "tracers")}
    if len(used) == 1 and tracers[used[0]].keys() <= {*ROLES, "parts"}:
        if isinstance(errors := given.get("covariance"), dict):
            named = {key: own for key in BY_TRACER if isinstance(own := errors.get(key), dict)}
            own = {key: value for key, each in named.items() for name, value in each.items() if str(name) == used[0]}
            if lacking := named.keys() - own.keys():
                raise ValueError(f"covariance.{min(lacking)}: the tracer {used[0]} has none. Give one")
            others["covariance"] = errors | own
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
