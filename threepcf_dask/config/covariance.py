"""The `covariance` section."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, ValidationInfo, field_validator, model_validator

from ..limits import BOOTSTRAP_SAMPLES, MAX_GROWTH_RATE, MAX_REGIONS
from .section import Integer, Location, Number, Positive, Section

BY_TRACER = ("bias", "density")  # the keys that may be given for each


class Covariance(Section):
    """The analytic Gaussian covariance, or one from resampling regions of the survey."""

    kind: Literal["gaussian", "jackknife", "bootstrap"]
    power: Location | None = None
    volume: Positive | None = None
    density: Positive | dict[str, Positive] | None = None
    bias: Number | dict[str, Number] | None = None
    growth_rate: Annotated[Number, Field(ge=0, le=MAX_GROWTH_RATE)] | None = None
    regions: Annotated[Integer, Field(ge=2, le=MAX_REGIONS)] | None = None
    samples: Annotated[Integer, Field(ge=2, le=MAX_REGIONS)] | None = None

    @property
    def sample_count(self) -> int:
        return (self.samples or BOOTSTRAP_SAMPLES) if self.kind == "bootstrap" else (self.regions or 0)

    @field_validator(*BY_TRACER, mode="wrap")
    @classmethod
    def _one_or_by_name(cls, given: Any, validated: Callable[[Any], Any], info: ValidationInfo) -> Any:
        try:
            return validated({str(name): own for name, own in given.items()} if isinstance(given, dict) else given)
        except ValidationError:
            least = " above zero" * (info.field_name == "density")
            raise ValueError(f"give a number{least}, or one for each tracer by its name, not {given!r:.60}") from None

    def by_tracer(self, key: str, names: Iterable[str]) -> dict[str, float]:
        """The `bias` or the `density` of each, where it is given."""
        given = getattr(self, key)
        return {name: given[name] if isinstance(given, dict) else given for name in names if given is not None}

    def require_tracers(self, vertices: tuple[str, ...] | None) -> None:
        for key in BY_TRACER:
            if isinstance(given := getattr(self, key), dict):
                if not vertices:
                    raise ValueError(f"covariance.{key}: this measurement has one tracer. Give one number")
                if lacking := set(vertices) - given.keys():
                    raise ValueError(f"covariance.{key}: the tracer {min(lacking)} has none. Give one for each")
            elif vertices and given and key == "density":
                raise ValueError("covariance.density: give one for each tracer by its name, or leave it out")

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed, *optional = {
            "gaussian": ("power", "volume", "density", "bias", "growth_rate"),
            "jackknife": ("regions",),
            "bootstrap": ("regions", "samples"),
        }[self.kind]
        if getattr(self, needed) is None:
            raise ValueError(f"kind: {self.kind} needs the key {needed}")
        for key, value in self:
            if value is not None and key not in ("kind", needed, *optional):
                raise ValueError(f"{key} has no meaning for kind: {self.kind}. Remove it")
        return self
