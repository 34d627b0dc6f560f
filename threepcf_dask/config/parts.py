"""The `parts` section: one survey, whose parts each have their own number of randoms a galaxy."""

from typing import Any, Self

from pydantic import model_validator

from ..limits import MAX_PARTS
from .catalogue import CatalogueConfig, one_position
from .section import Section

ROLES = ("data", "randoms")
_EXAMPLE = "{data: {path: NGC.fits}, randoms: {path: NGC_ran.fits}}"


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
        raise ValueError(f"parts: give from 1 to {MAX_PARTS} parts by name, such as north: {_EXAMPLE}")
    parts = {}
    for name, own in given["parts"].items():
        if not isinstance(own, dict) or not str(name).strip():
            raise ValueError(f"parts.{name}: write it as north: {_EXAMPLE}")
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
