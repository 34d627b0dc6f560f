"""The `data` and `randoms` sections: where a catalogue is and how to read it."""

from typing import Any

from pydantic import field_validator

from .section import Location, Section


class CatalogueConfig(Section):
    path: tuple[Location, ...]
    columns: dict[str, str | int] | None = None
    weight: str | int | None = None
    select: str | None = None

    @field_validator("path", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        return given if isinstance(given, list | tuple) else [given]
