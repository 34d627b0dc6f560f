"""The whole configuration of a run, and the rules that span its sections."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from .catalogue import CatalogueConfig, RedshiftSpace
from .cluster import ClusterConfig
from .cosmology import CosmologyConfig
from .measurement import Measurement
from .parts import Catalogues, Placement, Survey, with_shared_keys, with_tracers
from .refusals import OF_RUN, refuse_pairs
from .section import Location, Section


class Suite(Section):
    """Each data file is one mock. Separate randoms join them by their names."""

    randoms: Literal["shared", "separate"] = "shared"


class Config(Measurement):
    """Everything in a configuration file. Paths are absolute. Use `catalogues` for the first four keys."""

    data: CatalogueConfig | None = None
    randoms: CatalogueConfig | None = None
    parts: dict[str, Catalogues] | None = None  # two or more, each with the shared keys in it
    tracers: dict[str, Survey] | None = None  # those at the vertices, if two or three, likewise
    cosmology: CosmologyConfig | None = None
    reuse_rrr: Location | None = None
    suite: Suite | None = None
    output: Location = Field(default=Path("results"), validate_default=True)
    plots: bool = True
    keep_staged: bool = True
    cluster: ClusterConfig = Field(default={}, validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _share_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if given.get("tracers") is not None:
            given = with_tracers(given)
        elif given.get("vertices") is not None:
            raise ValueError("vertices: these are names of tracers, and there are none. Add tracers, or remove it")
        return with_shared_keys(given) if given.get("parts") is not None else given

    @property
    def _surveys(self) -> dict[str, Survey]:
        return self.tracers or {"": Survey.model_construct(data=self.data, randoms=self.randoms, parts=self.parts)}

    @property
    def catalogues(self) -> dict[Placement, Catalogues]:
        """Each part of each tracer. The primary's tracer is first."""
        return {
            Placement(tracer, part): own for tracer, each in self._surveys.items() for part, own in each.by_part.items()
        }

    def with_catalogues(self, catalogues: dict[Placement, Catalogues]) -> Self:
        surveys = {
            tracer: each.with_parts({part: catalogues[Placement(tracer, part)] for part in each.by_part})
            for tracer, each in self._surveys.items()
        }
        return self.model_copy(update={"tracers": surveys} if self.tracers else dict(surveys[""]))

    @property
    def has_randoms(self) -> bool:
        return any(each.randoms for each in self.catalogues.values())

    def _moved_along(self) -> set[str]:
        spaces = [each.data and each.data.redshift_space for each in self.catalogues.values()]
        return {space.axis for space in spaces if isinstance(space, RedshiftSpace)}

    def _axis_of_box(self) -> str:
        axes = self._moved_along()
        if len(axes) > 1:
            raise ValueError("redshift_space: the catalogues are moved along different axes. Give them one")
        return axes.pop() if axes else "z"

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for survey in self._surveys.values():
            survey.check_whole()
        for place, each in self.catalogues.items():
            if self.has_randoms and each.randoms is None:
                raise ValueError(
                    f"{place.key[:-1]}: randoms is missing, and each tracer is scaled to its own. In a periodic box, "
                    "either all have randoms or none has"
                )
        refuse_pairs(self, OF_RUN)
        if self.suite:
            self._limit_rows(with_covariance=True)
        return self
