"""Running a suite: finding what its folder lacks, having that measured, and making the result."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ... import products
from ...catalogues import catalogue_files
from ...config import Config
from ...config.cosmology import little_h
from ...errors import InputError
from ...files import bytes_in
from ...logs import keeping
from ...recipe import recipe_of
from ...statistics import maker_of
from ...version import code_digest
from ..digests import digest
from ..discarding import discard, tidy
from ..folder import RESULT, STAGED, STORE, WORK, numbers_in
from ..phases import SMALL_BYTES
from ..profiling import needs_profile
from ..reducing import replace_products
from ..running import Executor, Parcel, pack
from ..scanning import Scanned, find_sources, scan
from ..store import clear, fingerprint_of, power_table, stored_config, write_manifest
from .choices import Common
from .dispatch import Dispatch
from .doubts import Relay, failure, warn_of_odd_mocks
from .gathering import from_rows, suite_result
from .gaussian import MOST_PROFILED, profile_of_mocks, with_model
from .ledger import SuiteLedger, stamp_of, stamps_before_reading
from .members import Holdings, keys_of, stored_mock
from .pairing import Mock, config_of, has_shared_randoms
from .placing import Standing, place
from .sharing import SharedRandoms
from .tasks import Errand, Seen, examine

log = logging.getLogger(__name__)

_FEW = 32  # mocks, which the driver may read again itself


def require_a_sound_mock(config: Config, mocks: list[Mock]) -> None:
    """From headers alone, so that a wrong key is refused before any job is queued."""
    faults: dict[str, Exception] = {}
    for mock in mocks:
        try:
            if mock.fault:
                raise InputError(mock.fault)
            with keeping():
                find_sources(own := config_of(config, mock, config.output), "data")
                if not has_shared_randoms(config):
                    find_sources(own, "randoms")
            return
        except InputError as error:
            faults[mock.title] = error
    raise failure(faults, len(mocks), config.output)


def _holds_counts(output: Path) -> bool:
    return (output / RESULT).exists() or (output / STORE).exists() or bool(numbers_in(output / "mocks"))


class _Suite:
    """One call's work. No cluster is opened, and no catalogue is read, until something needs that."""

    def __init__(self, config: Config, mocks: list[Mock], executor: Executor) -> None:
        self.config, self.output, self.executor, self.relay = config, config.output, executor, Relay()
        self.holdings: Holdings | None = None
        self.manifest: dict[str, Any] = {}
        shared = [part.randoms for part in config.catalogues.values() if part.randoms and has_shared_randoms(config)]
        self.shared_files = [path for section in shared for path in catalogue_files(section)]
        stamps = stamps_before_reading([self.shared_files, *(mock.paths for mock in mocks)])
        keys = digest(keys_of(stored_config(config)), code_digest())
        self.shared_stamp, *stamps = (digest(keys, stamp)[:24] for stamp in stamps)
        self.members = [
            Standing(mock, stamp, fault=InputError(mock.fault) if mock.fault else None)
            for mock, stamp in zip(mocks, stamps, strict=True)
        ]

    @cached_property
    def randoms(self) -> list[Scanned]:
        if not self.shared_files:
            return []
        sources = find_sources(self.config, "randoms")
        (parts,) = scan([sources], self.executor.with_workers(bytes_in(self.shared_files) > SMALL_BYTES))
        if self.holdings:
            self.holdings.require_same_randoms(fingerprint_of(parts))
        return parts

    def common(self) -> Parcel[Common]:
        pinned = self.holdings.pinned if self.holdings else None
        return pack(Common(self.config, self.randoms, pinned).without_secrets(), self.output / WORK)

    def examine(self, members: list[Standing]) -> list[Seen | None]:
        paths = (path for member in members for path in member.mock.paths)
        common, many = self.common(), len(members) > _FEW or bytes_in(paths) > SMALL_BYTES
        calls = [(Errand(common, member.mock, 0), *member.mock.paths) for member in members]
        answers = self.executor.with_workers(many).map("check", examine, calls, len(calls), sparing=True)
        for member, answer in zip(members, answers, strict=True):
            member.fault = answer if isinstance(answer, Exception) else None
        return [None if isinstance(answer, Exception) else answer for answer in answers]

    def faults(self) -> dict[str, Exception]:
        return {member.mock.title: member.fault for member in self.members if member.fault}

    def clear(self) -> None:
        """Only once every mock has passed its checks."""
        if _holds_counts(self.output):
            if (earlier := self.config.reuse_rrr) and earlier.resolve().is_relative_to(self.output.resolve()):
                raise InputError(
                    f"reuse_rrr: --overwrite would remove {earlier}. Copy it elsewhere, or choose another output"
                )
            self.examine([member for member in self.members if not member.fault])
            if faults := self.faults():
                error = failure(faults, len(self.members), None)
                raise type(error)(f"{error}\n  Nothing was replaced or counted. Mend these, or leave them out")
            clear(self.output, self.executor.with_workers())

    def measure(self, ledger: SuiteLedger, kept: bool) -> None:
        """Raises the faults of any bad mocks, once the others are finished."""
        holdings = self.holdings = Holdings(self.config)
        tidy(self.output, self.executor)
        if ledger["randoms"] != self.shared_stamp or not holdings.witness:
            vouched = all(part.source.self_contained for part in self.randoms)
            ledger["randoms"] = self.shared_stamp if vouched else None
        place(self.members, holdings, ledger, self.examine)
        listed = [[member.number, member.mock.name] for member in self.members]
        manifest = {"mocks": len(listed), "config": stored_config(self.config), "members": listed}
        manifest |= {"pinned": holdings.pinned} if holdings.pinned else {}
        if self.config.gaussian:
            manifest["power"] = power_table(self.config.gaussian, little_h(self.config.cosmology))
        if "profile" in (before := holdings.manifest or {}):
            manifest["profile"] = before["profile"]
        self.manifest = manifest
        if manifest != holdings.manifest:
            ledger["result is behind"] = True
            write_manifest(self.output, manifest)
        for member in self.members:
            ledger.note_fault(member.number, str(member.fault) if member.fault else None)
            if member.done and (entry := ledger.entry(member.number)):
                self.relay.say(member.mock.title, entry.facts["warnings"])
        if left := [member for member in self.members if not (member.done or member.fault)]:
            ledger["result is behind"] = True
            log.info("suite: %d of %d mocks to measure", len(left), len(self.members))
            common, executor = self.common(), self.executor.with_workers()
            shared = SharedRandoms(self.config, self.randoms, ledger)
            Dispatch(common, shared, ledger, self.relay, executor).run(left, len(self.members))
        self.relay.sum_up()
        if (left or self.config.gaussian) and needs_profile(recipe_of(self.config)):
            self._profile(ledger)
        if faults := self.faults():
            self._compare(ledger, None)
            raise failure(faults, len(self.members), self.output if kept else None)
        leftovers = [self.output / WORK, *[self.output / STAGED] * (not self.config.keep_staged)]
        discard(leftovers, self.executor.with_workers(bool(left)))
        tidy(self.output, self.executor)

    def _profile(self, ledger: SuiteLedger) -> None:
        """Keep that of the first sound mocks in the manifest, for any Gaussian covariance that is asked for later."""
        sound = ((each.mock, entry) for each in self.members if not each.fault and (entry := ledger.entry(each.number)))
        if not (first := list(islice(sound, MOST_PROFILED))):
            return
        is_large = bytes_in(first[0][0].paths) > SMALL_BYTES / MOST_PROFILED
        mocks, entries = zip(*first[: 1 if is_large else None], strict=True)
        if self.manifest.get("profile", {}).get("of") != (
            identity := digest([each.facts["fingerprints"] for each in entries])
        ):
            assert self.holdings
            common = Common(self.config, self.randoms, self.holdings.pinned)
            executor = replace(self.executor.with_workers(bytes_in(mocks[0].paths) > SMALL_BYTES), progress=None)
            self.manifest.pop("profile", None)
            with suppress(InputError):  # a file has gone since it was counted
                self.manifest["profile"] = profile_of_mocks(common, list(mocks), executor) | {"of": identity}
            write_manifest(self.output, self.manifest)

    def result(self, ledger: SuiteLedger, kept: bool) -> products.Result:
        """The stored one, if it is still that of these mocks."""
        config, output = stored_config(self.config), self.output
        entries = [entry for member in self.members if (entry := ledger.entry(member.number))]
        listed = [(member.number, member.mock.name if kept else member.mock.title) for member in self.members]
        of_mocks = [(each.checksum, each.facts["fingerprints"]) for each in entries]
        made_of = digest(config, listed, of_mocks, self.manifest.get("power"))
        result = None
        if ledger["result"] == [made_of, code_digest(), stamp_of([output / RESULT])[0]]:
            with suppress(InputError):
                result = products.Result.read(output)
        if not result or (self.config.plots and not (output / f"{maker_of(result.tables).main_table}.png").exists()):
            result = suite_result(from_rows(output, listed, ledger), config, output)
            result = with_model(result, output, self.manifest) if self.config.gaussian else result
            if kept:
                replace_products(result, output, self.config.plots)
                ledger["result"] = [made_of, code_digest(), stamp_of([output / RESULT])[0]]
        ledger["result is behind"] = None
        self._compare(ledger, result.sample_xi)
        return result

    def _compare(self, ledger: SuiteLedger, xi: np.ndarray | None) -> None:
        done = {
            each.mock.title: entry.facts for each in self.members if each.done and (entry := ledger.entry(each.number))
        }
        warn_of_odd_mocks(list(done), list(done.values()), xi)


def run_suite(
    config: Config, mocks: list[Mock], executor: Executor, overwrite: bool, kept: bool, dismiss: Callable[[], None]
) -> products.Result:
    """`dismiss` lets the workers go, since the last step has no use for them."""
    suite, was_empty = _Suite(config, mocks, executor), not _holds_counts(config.output)
    with ExitStack() as stack:
        try:
            if overwrite:
                suite.clear()
            suite.measure(ledger := stack.enter_context(closing(SuiteLedger(config.output))), kept)
        except InputError:
            stack.close()
            if was_empty and not any(stored_mock(config.output, member.number) for member in suite.members):
                clear(config.output, replace(executor, hire=None))
            raise
        dismiss()
        with executor.timed("products"):
            return suite.result(ledger, kept)
