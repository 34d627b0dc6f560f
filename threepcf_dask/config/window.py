"""The `window` section."""

from typing import Any, Literal, Self

from pydantic import model_validator

from .section import Positive, Section


class Window(Section):
    """How the randoms enter the counts. `cell` is in Mpc/h, and `primaries` is in randoms a galaxy."""

    kind: Literal["splits", "mesh"]
    cell: Positive | None = None
    primaries: Positive | None = None

    @classmethod
    def long_form(cls, given: Any) -> Any:
        return {"kind": given} if isinstance(given, str) else given

    @model_validator(mode="before")
    @classmethod
    def _known_word(cls, given: Any) -> Any:
        if isinstance(given, str) and given.strip().lower() not in ("splits", "mesh"):
            raise ValueError(f"give splits or mesh, not {given!r}")
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "splits" and (self.cell or self.primaries):
            raise ValueError("cell and primaries have no meaning for kind: splits. Remove them, or use kind: mesh")
        return self
