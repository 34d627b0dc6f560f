"""Matching the files of one catalogue to those of another, by what their wildcards stood for."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, permutations, product
from pathlib import Path
from typing import NamedTuple

from ...catalogues import catalogue_files
from ...catalogues.table import in_memory, label
from ...config.catalogue import CatalogueConfig
from ...errors import InputError
from ...logs import Log

log = Log(__name__)

_WILDCARD = r"\*\*/|\*|\?|\[!?[^/][^]/]*\]"
_LETTERS = r"[^\W\d_]+"
_MOST_COMPARED, _SHOWN = 4, 4  # tokens of a name; pairs in a message


class Token(NamedTuple):
    """A part of a name that may tell which mock it is of."""

    before: str  # the word that stands before it, such as "mock"
    words: tuple[int | str, ...]


class Named(NamedTuple):
    path: Path
    pattern: int  # its place in the list of paths
    tokens: tuple[Token, ...]  # of each run of wildcards. A file that is named outright has none.


Groups = dict[int, list[Path]]  # another catalogue's files, by their mock's place, which is negative if they have none


class Pairs(NamedTuple):
    groups: Groups
    by_order: bool  # since the names gave no other way


def name_of(path: Path, folder: Path) -> str:
    return label(path) if in_memory(path) else os.path.relpath(path, folder)


def _expression(pattern: Path) -> re.Pattern[str]:
    """With a group for each run of wildcards. The folders that exist are meant literally."""
    root = next(parent for parent in pattern.parents if os.path.exists(parent))
    pieces = re.split(f"((?:{_WILDCARD})+)", str(pattern.relative_to(root)))

    def wild(text: str) -> str:
        usual = {"**/": "(?:.*/)?", "*": "[^/]*?"}
        return "(" + "".join(usual.get(each, "[^/]") for each in re.findall(_WILDCARD, text)) + ")"

    rest = "".join(wild(piece) if index % 2 else re.escape(piece) for index, piece in enumerate(pieces))
    return re.compile(re.escape(os.path.join(root, "")) + rest, re.DOTALL)


def _token(name: str, start: int, stop: int) -> Token:
    """With the digits that touch it, so that `mock1?` stands for 13 and not for 3."""
    start, stop = len(name[:start].rstrip("0123456789")), len(name) - len(name[stop:].lstrip("0123456789"))
    before, words = re.search(_LETTERS, name[:start][::-1]), re.findall(rf"\d+|{_LETTERS}", name[start:stop])
    return Token(before[0][::-1].lower() if before else "", tuple(int(w) if w.isdecimal() else w for w in words))


def named_files(section: CatalogueConfig) -> list[Named]:
    """In the order of `catalogue_files`, but a file that is named outright may be missing."""
    missing = {path for path in section.path if not (glob.has_magic(str(path)) or os.path.exists(path))}
    if missing.issuperset(section.path):
        missing = set()
    every = catalogue_files(section.model_copy(update={"path": [each for each in section.path if each not in missing]}))
    found: list[Named] = []
    for index, pattern in enumerate(section.path):
        if not glob.has_magic(str(pattern)) or os.path.exists(pattern):
            found.append(Named(pattern, index, ()))
            continue
        expression, own = _expression(pattern), section.model_copy(update={"path": (pattern,)})
        for path in catalogue_files(own) if section.path[1:] else every:
            match = expression.fullmatch(str(path))
            tokens = [_token(match.string, *match.span(at + 1)) for at in range(expression.groups)] if match else []
            found.append(Named(path, index, tuple(tokens)))
    return found


def _numbers(files: list[Named]) -> list[tuple[Token, ...]]:
    """The numbers in the names, after what they all begin with."""
    start = len(os.path.commonprefix([str(each.path) for each in files]).rstrip("0123456789"))  # noqa: RUF071
    digits = re.compile(r"\d+")
    return [
        tuple(_token(each.string, *each.span()) for each in digits.finditer(str(path), start)) for path, *_ in files
    ]


def _matched(groups: Groups) -> Groups:
    return {place: files for place, files in groups.items() if place >= 0}


def _pairings(
    ours: list[tuple[Token, ...]], theirs: list[tuple[Token, ...]], others: list[Named]
) -> Iterator[tuple[tuple[int, int], Groups]]:
    """For each choice of tokens that tells the mocks apart: how many it serves, and how alike the words before are."""
    spans = [range(min(*map(len, tokens), _MOST_COMPARED)) for tokens in (ours, theirs)]
    for size in range(len(spans[0]), 0, -1):
        for own, other in product(combinations(spans[0], size), permutations(spans[1], size)):
            places = {tuple(tokens[at].words for at in own): place for place, tokens in enumerate(ours)}
            if len(places) < len(ours):
                continue
            groups: Groups = defaultdict(list)
            for each, tokens in zip(others, theirs, strict=True):
                groups[places.setdefault(tuple(tokens[at].words for at in other), -len(places))].append(each.path)
            words = [sorted([ours[0][a].before, theirs[0][b].before]) for a, b in zip(own, other, strict=True)]
            yield (len(_matched(groups)), sum(1 if long.startswith(short) else -1 for short, long in words)), groups


def _by_name(leading: list[Named], others: list[Named], several: bool, in_order: Groups) -> tuple[Groups, bool]:
    """The pairing that serves the most mocks, and whether it is a guess.

    It is if another would do as well, or if only the numbers agree, against the order of the names.
    """
    best, guessed = Groups(), False
    for tokens in (lambda files: [each.tokens for each in files], _numbers):
        found = _pairings(tokens(leading), tokens(others), others)
        fit = [(score, groups) for score, groups in found if several or len(groups) == len(others)]
        top = max((score for score, _ in fit), default=(0, 0))
        if top[0] > len(_matched(best)):
            best, *rivals = (groups for score, groups in fit if score == top)
            guessed = any(_matched(each) != _matched(best) for each in rivals) or (
                tokens is _numbers and best != in_order
            )
        if len(_matched(best)) == len(leading):
            break
    return best, guessed


def _shown(leading: list[Named], groups: Groups, besides: Groups | None = None) -> str:
    """Some pairs, beginning with those that another pairing does not have."""
    places = sorted(range(len(leading)), key=lambda place: (besides or {}).get(place) == groups.get(place))
    root = Path(os.path.commonpath([leading[0].path.parent, *(files[0].parent for files in groups.values())]))

    def short(files: list[Path]) -> str:
        return name_of(files[0], root) + f" and {len(files) - 1} more" * (len(files) > 1) if files else "nothing"

    pairs = [f"{short([leading[place].path])} with {short(groups.get(place, []))}" for place in places[:_SHOWN]]
    return ", ".join(pairs) + ", ..." * (len(places) > _SHOWN)


def _is_shifted(leading: list[Named], others: list[Named]) -> bool:
    """As where one catalogue is numbered from 0 and the other from 1."""
    ours, theirs = (
        sorted(int(tokens[0].words[0]) if tokens else 0 for tokens in _numbers(files)) for files in (leading, others)
    )
    return ours != theirs and len({one - other for one, other in zip(ours, theirs, strict=True)}) == 1


def _paired(leading: list[Named], others: list[Named], key: str, several: bool) -> Pairs:
    in_order, equally_many = {place: [each.path] for place, each in enumerate(others)}, len(leading) == len(others)
    if several and not leading[0].tokens and not leading[1:]:
        return Pairs({0: [each.path for each in others]}, False)
    named, guessed = _by_name(leading, others, several, in_order)
    matched = len(_matched(named))
    whole = matched == len(leading) == len(named)
    if equally_many and not any(each.tokens for each in others):  # a list says its own order
        if whole and named != in_order:
            shown = _shown(leading, in_order, named)
            log.warning("suite: the list in %s is paired by its order, against the names: %s", key, shown)
        return Pairs(in_order, False)
    plain = matched and (matched in (len(leading), len(named)) or 2 * matched > max(len(leading), len(named)))
    if whole or (plain and not (equally_many and _is_shifted(leading, others))):
        if guessed:
            shown = _shown(leading, named, in_order)
            log.warning("suite: the names in %s match the mocks' only in part. Check the pairs: %s", key, shown)
        return Pairs(named, False)
    if equally_many:
        shown = _shown(leading, in_order)
        log.warning("suite: the names in %s do not match the mocks', so they are paired in order: %s", key, shown)
        return Pairs(in_order, True)
    raise InputError(
        f"suite: there are {len(leading)} mocks and {len(others)} files in {key}, and their names do not pair up. In "
        f"order they would make {_shown(leading, in_order)}. Give each mock's files the same number or folder, or "
        "give equally many"
    )


def pairs_of(leading: list[Named], others: list[Named], key: str, several: bool) -> Pairs:
    """`key` names the other catalogue, of which a mock may have `several` files.

    Two lists of equally many paths are paired path by path.
    """
    lists: dict[int, tuple[list[int], list[Named]]] = defaultdict(lambda: ([], []))
    for place, each in enumerate(leading):
        lists[each.pattern][0].append(place)
    for each in others:
        lists[each.pattern][1].append(each)
    if not all(map(all, lists.values())) or not any(each.tokens for each in others):
        return _paired(leading, others, key, several)
    groups, by_order = Groups(), False
    for places, theirs in lists.values():
        pairs = _paired([leading[place] for place in places], theirs, key, several)
        by_order |= pairs.by_order
        for at, files in pairs.groups.items():
            groups[places[at] if at >= 0 else -1 - len(groups)] = files
    here, there = (
        [leading[at].path.parent for at in groups if at >= 0],
        [groups[at][0].parent for at in groups if at >= 0],
    )
    if here != there and sorted(here) == sorted(there):
        log.warning("suite: the paths in %s are paired across their folders: %s", key, _shown(leading, groups))
    return Pairs(groups, by_order)
