"""A suite's result: the mean and the covariance of its mocks, from the ledger's rows or from their counts."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ... import products
from ...config.refusals import SUITE_WITH_REGIONS
from ...errors import InputError, RunError
from ...logs import keeping
from ...statistics.protocol import Estimate
from ..digests import digest
from ..folder import mock_folder
from ..reducing import changed_manifest, changed_store, measurement_of, reduce_sums
from ..running import Executor
from ..store import Store, Tally, all_fingerprints, complete_tally, require_manifest
from .doubts import Facts, Relay, listed, warn_of_odd_mocks
from .gaussian import with_model
from .ledger import SuiteLedger
from .members import members_of
from .rows import RowLayout

log = logging.getLogger(__name__)

Listed = tuple[int, str]  # a mock's number and name


def suite_result(
    mocks: Iterable[tuple[Listed, Facts, Estimate]], config: dict[str, Any], scratch: Path | None
) -> products.Result:
    """The mocks are taken one at a time, since thousands of them may not fit in memory."""
    from astropy.table import Table

    rows, seen = [], []

    def estimates() -> Iterator[Estimate]:
        for (number, name), facts, estimate in mocks:
            rows.append((name, str(mock_folder(Path(), number)), facts["rows"], facts["weight"]))
            seen.append(facts["fingerprints"])
            yield estimate

    mean = products.mean_result(estimates(), config=config, fingerprints={}, info=None, scratch=scratch)
    table = Table(list(map(list, zip(*rows, strict=True))), names=("FILE", "FOLDER", "ROWS", "WEIGHT"))
    fingerprints = {name: digest([each[name] for each in seen]) for name in seen[0]}
    parts: dict[str, Any] = vars(mean) | {"fingerprints": fingerprints, "info": {"mocks": len(seen)}, "mocks": table}
    return products.Result(**parts)


def _summed(folder: Path) -> tuple[Store, Tally]:
    return (store := Store(folder, require_manifest(folder))), complete_tally(store)


def _from_counts(store: Store, summed: Tally, overrides: Mapping[str, Any]) -> tuple[Facts, Estimate]:
    manifest = store.manifest
    with keeping() as lines:
        estimate = reduce_sums(changed_store(store, overrides), summed.sums).estimate
    fingerprints = all_fingerprints(manifest["settings"], manifest["fingerprints"])
    warnings = [*(message for _, message in lines), *estimate.warnings]
    return manifest["info"]["data"] | {"fingerprints": fingerprints, "warnings": warnings}, estimate


def from_rows(output: Path, members: list[Listed], ledger: SuiteLedger) -> Iterator[tuple[Listed, Facts, Estimate]]:
    """Of mocks that all have entries. One whose row is damaged is reduced here."""
    layout = RowLayout(_from_counts(*_summed(mock_folder(output, members[0][0])), {})[1])
    for (number, name), row in zip(members, ledger.rows((number for number, _ in members), layout.size), strict=True):
        if (entry := ledger.entry(number)) and layout.checksum(row) == entry.checksum:
            yield (number, name), entry.facts, layout.estimate_of(row)
        else:
            yield (number, name), *_from_counts(*_summed(mock_folder(output, number)), {})


def reduce_suite(
    output: Path, manifest: dict[str, Any], overrides: Mapping[str, Any], partial: bool, executor: Executor
) -> products.Result:
    """From the mocks' counts alone. With `partial`, those that are not finished are left out."""
    asked = changed_manifest(manifest, overrides)
    if (wanted := measurement_of(asked["config"])).regions > 1:
        raise InputError(f"covariance: {SUITE_WITH_REGIONS}")
    overrides = {key: value for key, value in overrides.items() if key.split(".")[0] != "covariance"}
    members, ledger, relay, missing = members_of(output, manifest), SuiteLedger(output), Relay(), []
    used: dict[int, str] = {}

    def reduced(number: int, name: str) -> tuple[Facts, Estimate] | None:
        try:
            if fault := ledger.objection(number):
                raise InputError(fault)
            store, summed = _summed(mock_folder(output, number))
        except (InputError, RunError) as error:
            if not partial:
                advice = "`--partial` gives the result of the mocks that are"
                raise type(error)(f"suite: {name or f'mock {number}'} is not finished. {advice}. {error}") from None
            missing.append(name or f"mock {number}")
            return None
        return _from_counts(store, summed, overrides)

    def finished() -> Iterator[tuple[Listed, Facts, Estimate]]:
        for member, found in zip(members, executor.stream("mocks", reduced, members, len(members)), strict=True):
            if found:
                used.update([member])
                relay.say(member[1], found[0]["warnings"])
                yield member, found[0], found[1]
        if len(members) - len(missing) < 2:
            raise InputError(f"suite: {output} has fewer than two finished mocks, so there is no result yet")

    result = suite_result(finished(), asked["config"], output if os.access(output, os.W_OK) else None)
    result = with_model(result, output, asked) if wanted.gaussian else result
    relay.sum_up()
    if all(entries := [ledger.entry(number) for number in used]):
        warn_of_odd_mocks(list(used.values()), [each.facts for each in entries if each], result.sample_xi)
    if missing:
        log.warning("suite: this result lacks %d of the %d mocks: %s", len(missing), len(members), listed(missing, 10))
        result.info["mocks_missing"] = len(missing)
    return result
