"""What a column's name says, whatever its case and decoration."""

import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import takewhile
from pathlib import Path
from urllib.parse import unquote

_ALIASES = {
    "ra": "ra raj2000 ra2000 raicrs rightascension alpha alphaj2000 targetra ragal",
    "dec": "dec de decl dej2000 decj2000 de2000 dec2000 deicrs decicrs declination delta deltaj2000 targetdec decgal",
    "l": "l glon gall lgal lii lon long longitude",
    "b": "b glat galb bgal bii lat latitude",
    "redshift": "redshift",
    "other redshift": "zspec specz zobs zcmb zhelio zhel zred zrsd observedredshift redshiftobs",
    "cz": "cz czhelio czhel czcmb vhelio vhel vcmb hrv",
    "distance": "distance dist comovingdistance comovdist dcom rcom chi",
    "x": "x posx xpos comovx positionx",
    "y": "y posy ypos comovy positiony",
    "z": "z posz zpos comovz positionz",
    "position": "position positions pos xyz coordinates coords xl2com xcom",
    "vx": "vx velx xvel velocityx",
    "vy": "vy vely yvel velocityy",
    "vz": "vz velz zvel velocityz",
    "velocity": "velocity velocities vel v vl2com vcom",
}
_MEANINGS = {alias: meaning for meaning, aliases in _ALIASES.items() for alias in aliases.split()}
_BRACKETS = re.compile(r"(.+?)\s*[\[({](.*)[\])}]")
_UNIT_SUFFIX = re.compile(
    r"(ra|dec?|l|b|glon|glat|lon|lat|[xyz]|v[xyz]|cz|dist|distance|chi|pos|position)[_ /]?"
    r"(deg|degrees?|rad|radians?|[kmg]pc(?:[_/]?h)?|km[_/]?s)",
    re.IGNORECASE,
)
_NOT_A_UNIT = re.compile(r"\d*|j?2000(\.0)?|icrs|fk5", re.IGNORECASE)
_WEIGHT = re.compile(r".*weight.*|w|wt|wgt|w(fkp|sys|systot|tot|cp|noz|comp|zfail|fc|star|see)")

# Names that other codes give their weights, but that may also mean something else.
_MAYBE_WEIGHT = re.compile(
    r"w[sc]|w\d|w(pos|pip|iip|rf|dens|ght|ei|gts|ts|gal|ran|data|obs|spec|mask|tile|z)|(w|wt|wgt|wght)[\W_].+"
    r"|.+[\W_](w|wt|wgt|wght)|fkp(_?w)?|systot|iip|comp|(sector|tile)?_?completeness|value"
)
_BITWISE = re.compile(r".*(bit.*weight|weight.*bit).*|w(eights?)?(bits?|bw)|bitwise.*")


@lru_cache(maxsize=4096)
def split_name(name: str) -> tuple[str, str]:
    """The bare name in lower case and any unit in it: `lat[deg]` is ("lat", "deg") and `x(17)` is ("x", "")."""
    stem, unit = name.strip(), ""
    if match := _BRACKETS.fullmatch(stem):
        stem = match[1]
        unit = " ".join(part for part in re.split(r"\s*[,;]\s*", match[2].strip()) if not _NOT_A_UNIT.fullmatch(part))
    elif match := _UNIT_SUFFIX.fullmatch(stem):
        stem, unit = match.groups()
    # The table's name in SQL, or a SkyCoord's in Astropy.
    stem = re.sub(r"(?i)^\w+\.(?=(ra|dec|l|b|z|redshift|distance)$)", "", stem)
    return re.sub(r"[\W_]", "", stem.lower()), unit


def bare(name: str) -> str:
    return split_name(name)[0]


def words(name: str) -> str:
    """In lower case, with a space between them: `RSDPosition` is "rsd position", and `v_z [km/s]` is "v z"."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", re.sub(r"[\[({].*", "", name))).lower()


def meaning(name: str) -> str | None:
    return _MEANINGS.get(bare(name))


def is_weight(name: str) -> bool:
    return bool(_WEIGHT.fullmatch(bare(name))) and not name.endswith(".mask")


def may_be_weight(name: str) -> bool:
    return bool(_MAYBE_WEIGHT.fullmatch(re.sub(r"\s*[\[(].*", "", name.strip().lower()))) and not name.endswith(".mask")


def is_bitwise(name: str) -> bool:
    """Whether it holds a bit for each trial of the fibre assignment, from which pairs get their weights."""
    return bool(_BITWISE.fullmatch(bare(name)))


def recognised(names: Iterable[str]) -> int:
    """How many coordinates these names seem to give."""
    found = {meaning(name) for name in names} - {None, "vx", "vy", "vz", "velocity"}
    return len(found) + 2 * ("position" in found)


def folder_keys(folders: Iterable[str]) -> dict[str, str]:
    pairs = (name.partition("=") for name in folders)
    return {unquote(key): unquote(value) for key, equals, value in pairs if equals}


def keys_around(folder: Path) -> dict[str, str]:
    """Of this folder and those above it, for as long as they are called `key=value`."""
    return folder_keys(takewhile(lambda name: "=" in name, reversed(folder.parts)))
