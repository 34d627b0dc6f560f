"""The Gaussian model of a suite: the mean densities and edges of a few mocks, with the mean shot noise of many."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import products
from ...logs import keeping
from ..profiling import profile_of
from ..reducing import Modelled, json_ready, reduce_sums, tell_of_model
from ..running import Executor
from ..store import Store, complete_tally, require_manifest
from .choices import Common
from .pairing import Mock
from .tasks import read_mock

MOST_PROFILED = 8  # mocks. In a small one, chance moves the weights of the parts and the random counts.
_MOCKS_READ = 200


def _mean(values: list[dict[str, Any]]) -> dict[str, Any]:
    return {key: np.mean([each[key] for each in values], axis=0).tolist() for key in values[0]}


def profile_of_mocks(common: Common, mocks: list[Mock], executor: Executor) -> dict[str, Any]:
    """The mean of theirs. Their warnings have been given."""
    found = []
    for mock in mocks:
        with keeping():
            read = read_mock(common, mock, 0, executor)
        found.append(profile_of(read.recipe, read.data, common.randoms or read.own))
    alike = [each for each in found if all(bool(own) == bool(found[0][key]) for key, own in each.items())]
    return {key: own and _mean([each[key] for each in alike]) for key, own in found[0].items()}


def with_model(result: products.Result, output: Path, manifest: dict[str, Any]) -> products.Result:
    """`manifest` is the suite's, with the `config` of this result and its `power`."""
    assert result.mocks is not None
    folders = [output / each for each in result.mocks["FOLDER"][:: -(-len(result.mocks) // _MOCKS_READ)]]
    stores = [Store(each, require_manifest(each)) for each in folders]
    asked = json_ready({key: manifest.get(key) for key in ("config", "power", "profile")})

    def modelled(store: Store) -> Modelled:
        like, sums = [each.manifest["info"] for each in stores], complete_tally(store).sums
        found = reduce_sums(Store(store.output, store.manifest | asked), sums, like=like).gaussian
        assert found
        return found

    first = modelled(stores[0])
    if first.model.densities.integrals:
        models = [first.model, *(modelled(each).model for each in stores[1:MOST_PROFILED])]
        densities = replace(
            first.model.densities, scales=np.mean([each.densities.scales for each in models], 0).tolist()
        )
        first = first._replace(
            model=replace(first.model, densities=densities, filled=_mean([each.filled for each in models]))
        )
    tell_of_model(first, {name: np.asarray(column) for name, column in result.xi.columns.items()})
    return products.with_gaussian_model(result, first.model)
