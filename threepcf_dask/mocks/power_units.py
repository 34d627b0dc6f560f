"""Units of k and P(k) as headers spell them: a power of a length, with or without h.

Astropy's parser takes few of these spellings, reads h as an hour, and is slow to import.
"""

import re
from typing import NamedTuple

from ..catalogues.units import megaparsecs_in

MARK = re.compile(r"§(\d+)")

_LENGTH = r"c?[kmg]?(?:pc|parsecs?)"
_POWER = r"(?:(?: ?\^ ?)?[-+]?\d+(?![\d:]))?"
_H = rf"h(?![a-z]| ?=){_POWER}"
_SIGN = r" ?[/*.]? ?"
_SPELLED = (
    rf"(?:[\[(] ?|(?<![\w.^=-])1 ?(?=/)|/ ?|\b(?:per|inverse) |(?<![a-z])h(?>{_POWER}\)?{_POWER} ?[*.]? ?)){{0,8}}"
    rf"(?:(?<![a-z])|(?<=h)){_LENGTH}(?:(?![a-z])|(?=h)){_POWER}"
    rf"(?: ?[\])]{_POWER}|{_SIGN}{_H}(?!{_SIGN}{_LENGTH}))*"
)
_IN_A_NAME = rf"(?<=[a-z\d)])_(?:h|inv|per|over|[\d_/^-])*{_LENGTH}(?:h|inv|per|over|cubed|m(?=\d)|[\d_/^-])*(?![a-z])"
_NUMBER = r"(?<![\w.^=])(?!z ?=)(?:\w+=)?(?<!z = )(?<!z= )(?<!z =)\.?\d[\d.]*+(?:[e^][-+]?\d+)?"
_UNIT = re.compile(
    rf"(?P<suffix>{_IN_A_NAME})"
    rf"|(?P<factor>[\[(] ?(?!1 ?/){_NUMBER}[ *x]*)?(?P<value>(?!1 ?/){_NUMBER}[ *]*)?(?P<spelled>{_SPELLED})"
    r"(?P<setting>\s*[=:]\s*[-+.\d\[]|\s+[\d.]+\s*$)?"
)


class LengthUnit(NamedTuple):
    """(`size` Mpc)^`power`, or (`size` Mpc/h)^`power`. The power is None where a name does not show it."""

    text: str
    size: float
    power: int | None
    with_h: bool
    sound: bool = True  # false with a factor, or with a power of h that fits neither convention

    def is_length_to(self, power: int) -> bool:
        return self.sound and self.power in (power, None)


def _powers(text: str) -> tuple[int, int]:
    """Of the length and of h. A division takes the one factor or bracket that follows it."""
    sums, sign = [0j], 1  # for each open bracket: the length's power is the real part, and h's the imaginary
    signs: list[int] = []
    for token, digits in re.findall(rf"({_LENGTH}|per|inverse|[h/\[\]()])(?: ?\^ ?)?((?<![/\[(])[-+]?\d+)?", text):
        power = int(digits or 1)
        if token in ("/", "per", "inverse"):
            sign = -1
            continue
        if token in "[(":
            sums, signs = [*sums, 0j], [*signs, sign]
        elif token not in "])":
            sums[-1] += sign * power * (1j if token == "h" else 1)
        elif signs:
            inner = sums.pop()
            sums[-1] += signs.pop() * power * inner
        else:
            sums[-1] *= power
        sign = 1
    return int(sum(sums).real), int(sum(sums).imag)


def _unit(match: re.Match[str]) -> LengthUnit:
    text = match["suffix"] or match["spelled"]
    size = (megaparsecs_in(re.findall(_LENGTH, text)[0]) or (1.0,))[0]
    if match["suffix"]:  # a name has no room for signs, as in k_hMpc
        digits = re.findall(r"[2-9]", text.replace("cubed", "3"))
        return LengthUnit(text[1:], size, int(digits[0]) if digits else None, "h" in text)
    length, h = _powers(text.removeprefix("/"))
    if text.startswith("/") and length == 1:  # k/Mpc is in 1/Mpc, and so is k/Mpc^-1
        length, h = -length, -h
    if (length, h) == (1, -3):  # Mpc/h^3 lacks its brackets
        length = 3
    return LengthUnit(match[0].strip(), size, length, bool(h), h in (0, -length) and not match["factor"])


def marked(line: str, found: list[LengthUnit]) -> str:
    """The line with a `MARK` for each unit, which numbers it in `found`. That of a value, as in 8 Mpc, is dropped."""

    def mark(match: re.Match[str]) -> str:
        unit, before = _unit(match), line[: match.start()].split()[-1:]
        range_of_k = unit.power == -1 and before == (["to"] if match["value"] else ["k"])
        if (match["value"] or match["setting"]) and not range_of_k:
            return " = 0"
        found.append(unit)
        brackets = len(re.findall(r"[\])]", match[0])) - len(re.findall(r"[\[(]", match[0]))
        return "(" * -brackets + f" §{len(found) - 1} " + ")" * brackets

    return _UNIT.sub(mark, line) if re.search(_LENGTH, line) else line
