"""The `covariance` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..limits import BOOTSTRAP_SAMPLES, MAX_REGIONS
from .section import Integer, Location, Positive, Section


class Covariance(Section):
    """The analytic Gaussian covariance, or one from resampling regions of the survey."""

    kind: Literal["gaussian", "jackknife", "bootstrap"]
    power: Location | None = None
    volume: Positive | None = None
    density: Positive | None = None
    regions: Annotated[Integer, Field(ge=2, le=MAX_REGIONS)] | None = None
    samples: Annotated[Integer, Field(ge=2, le=MAX_REGIONS)] | None = None

    @property
    def sample_count(self) -> int:
        return (self.samples or BOOTSTRAP_SAMPLES) if self.kind == "bootstrap" else (self.regions or 0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed, *optional = {
            "gaussian": ("power", "volume", "density"),
            "jackknife": ("regions",),
            "bootstrap": ("regions", "samples"),
        }[self.kind]
        if getattr(self, needed) is None:
            raise ValueError(f"kind: {self.kind} needs the key {needed}")
        for key, value in self:
            if value is not None and key not in ("kind", needed, *optional):
                raise ValueError(f"{key} has no meaning for kind: {self.kind}. Remove it")
        return self
