"""Giving each mock its folder, and finding those that are finished.

A mock whose files bear the stamp in the ledger is not opened. Any other that might be stored is known by its content.
"""

import logging
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

from ...errors import InputError
from ...version import code_digest
from ..digests import digest
from ..folder import mock_folder
from ..store import all_fingerprints, refusal_to_mix
from .doubts import listed
from .ledger import SuiteLedger, kept_stamp, side_by_side
from .members import Holdings, stored_mock
from .pairing import Mock
from .tasks import Seen

log = logging.getLogger(__name__)


@dataclass
class Standing:
    """Where a mock stands in this run."""

    mock: Mock
    inputs: str  # the stamp of its files, and of the keys that they are read with
    number: int = -1  # of its folder
    done: bool = False
    fault: Exception | None = None


Examine = Callable[[list[Standing]], list[Seen | None]]  # it gives a bad mock its `fault`


def _identities(holdings: Holdings, numbers: list[int]) -> dict[int, str]:
    """What each of these folders holds the counts of."""

    def identity(number: int) -> str | None:
        if not (store := stored_mock(holdings.output, number)):
            return None
        return digest(all_fingerprints(store.manifest["settings"], store.manifest["fingerprints"]))

    return {number: each for number, each in zip(numbers, side_by_side(identity, numbers), strict=True) if each}


def _match(doubted: list[Standing], found: list[Seen | None], free: dict[int, str]) -> dict[int, Seen]:
    """Move mocks to the `free` folders that have their content. Returns what was seen of those, by folder."""
    pairs = zip(doubted, found, strict=True)
    wanted = [(member, seen, digest(seen.facts["fingerprints"])) for member, seen in pairs if seen]
    matched = {member.number: seen for member, seen, identity in wanted if free.get(member.number) == identity}
    settled, spare = set(matched), defaultdict(list)
    for number in sorted(free.keys() - settled, reverse=True):
        spare[free[number]].append(number)
    moved = set()
    for member, seen, identity in wanted:
        if member.number not in settled and spare[identity]:
            member.number = spare[identity].pop()
            matched[member.number] = seen
            moved.add(id(member))
    for member in doubted:
        if member.number in matched.keys() - settled and id(member) not in moved:  # another has taken its folder
            member.number = -1
    return matched


def place(members: list[Standing], holdings: Holdings, ledger: SuiteLedger, examine: Examine) -> None:
    """Set each one's `number`, and whether it is `done`. Refuses if other keys have changed a stored mock."""
    numbers = {name: number for number, name in holdings.members}
    known, doubted = set(), []
    for member in members:
        member.number = numbers.get(member.mock.name, -1)
        if member.fault:
            continue
        entry = ledger.entry(member.number) if member.number in holdings.finished else None
        at_stake = holdings.stored if holdings.other_keys else holdings.finished
        if (entry and entry.inputs == member.inputs) or (member.number >= 0 and member.number not in at_stake):
            known.add(member.number)
        else:
            doubted.append(member)

    matched: dict[int, Seen] = {}
    if doubted and (free := _identities(holdings, sorted(holdings.stored - known))):
        faulty = [member for member in members if member.fault]
        matched = _match(doubted + faulty, examine(doubted) + [None] * len(faulty), free)
        changed = [each for each in doubted if each.number in free and each.number not in matched]
        _tell_of_changes(changed, holdings, vouched=bool(matched))
        for member in changed:
            ledger.note_change(member.number)
    left_out = holdings.finished - {member.number for member in members}
    if gone := [name for number, name in holdings.members if number in left_out]:
        log.warning("suite: left out, since the files are no longer among the mocks': %s", listed(gone, 10))
    taken = holdings.stored | {member.number for member in members}
    unused = count(max(taken, default=-1) + 1)
    for member in members:
        member.number = next(unused) if member.number < 0 else member.number

    entries = [(member, entry) for member in members if not member.fault and (entry := ledger.entry(member.number))]
    stamps = side_by_side(kept_stamp, [mock_folder(holdings.output, member.number) for member, _ in entries])
    for (member, entry), stamp in zip(entries, stamps, strict=True):
        if (entry.kept, entry.code) != (stamp, code_digest()):
            continue
        if seen := matched.get(member.number):
            member.done = entry.facts["fingerprints"] == seen.facts["fingerprints"]
            entry = entry._replace(inputs=member.inputs if seen.self_contained else None)
        else:
            member.done = entry.inputs == member.inputs
        if member.done:
            ledger.enter(member.number, entry)


def _tell_of_changes(changed: list[Standing], holdings: Holdings, vouched: bool) -> None:
    """`vouched` says whether any stored mock has come out the same."""
    sound = [member for member in changed if not member.fault]
    if holdings.other_keys and sound:
        keys = ", ".join(holdings.other_keys)
        raise refusal_to_mix(holdings.output, f"a suite that differs in {keys}, and so in {sound[0].mock.title}")
    if holdings.other_keys and changed and not vouched:
        raise InputError(str(changed[0].fault))
    if shifted := [each for each in sound if each.mock.by_order and holdings.had_other_files(each.mock, each.number)]:
        raise InputError(
            f"suite: the files are paired only by their order, which now gives {shifted[0].mock.title} others than it "
            "was measured with. Give each mock's files the same number, or list them in the order that is meant"
        )
    if sound:
        log.warning("suite: measuring again what has changed: %s", listed([member.mock.title for member in sound]))
