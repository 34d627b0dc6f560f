"""All the parts of one tracer, as the checks between tracers see them."""

from dataclasses import dataclass

import numpy as np

from ..summary import Summary
from .clouds import Cloud


@dataclass(frozen=True)
class TracerParts:
    """Each part's data, and its randoms if there are any."""

    data: list[Summary]
    randoms: list[Summary]

    @property
    def name(self) -> str:
        return self.data[0].source.place.tracer

    @property
    def on_sky(self) -> bool:
        return any(each.source.pieces[0].conversion.on_sky for each in self.data + self.randoms)

    def cloud(self, catalogues: list[Summary]) -> Cloud:
        """Of `data` or of `randoms`, with each part scaled to its data."""
        clouds, total = [Cloud.of(each) for each in catalogues], sum(each.weight for each in self.data)
        weights = [cloud.weights * own.weight / total for cloud, own in zip(clouds, self.data, strict=True)]
        return Cloud(np.concatenate([cloud.points for cloud in clouds]), np.concatenate(weights))
