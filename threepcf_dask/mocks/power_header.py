"""Which columns of a table are k and P(k), and in which units, from its names and comments."""

import re
from collections.abc import Iterator, Sequence

from ..catalogues.table import Column
from ..errors import InputError
from .power_names import DISGUISED, OTHER_FUNCTION, PREPOSITIONS, Quantity, multipole, plain, quantity, stem, words
from .power_units import MARK, LengthUnit, marked

Label = list[str]
"""The words of one column's name, with the marks of any units."""

NAME_THEM = "Name the columns in a line such as `# k [h/Mpc]  P(k) [(Mpc/h)^3]`"
_LONGEST_LINE = 4000  # an estimator may list all its edges on one
_POWERS: dict[Quantity, int] = {"k": -1, "P": 3}
_NUMBERED = re.compile(r"(?m)\bcol(?:umn)?\.? ?(\d+)\s*[:.)=]?|(?<!\S)[(\[]?(\d+)[:)\]]|^(\d+)\.?\s")


def _splittings(line: str, width: int) -> Iterator[tuple[list[Label], bool]]:
    """The ways to read a line as names, and whether each is exact. Of two columns, the second may be a phrase."""
    line = re.sub(r"^\s*(?:col(?:umn)?s?|fields|format|names)\b[^:=]*[:=]", "", line)
    each = words(line)
    if width == 2 and each[2:]:
        yield [each[:1], each[1:]], False
    for delimiter in (",", ";", r"\|", "\t", r'(?<=")\s+|\s+(?=")', r"\s\s+"):
        fields = re.split(rf'(?:{delimiter})(?![^(\[]*[)\]])(?=(?:[^"]*"[^"]*")*[^"]*$)', line)
        labels = [label for label in map(words, fields) if label]
        if labels[1:] and not any(MARK.match(label[0]) for label in labels):
            yield labels, all(len(label) == 1 for label in labels) or width > 2
    yield [[word] for word in each], not re.search(r"\b(?:in|of) k\b", line)


def _numbered(lines: list[str], width: int) -> list[Label]:
    """As in `1:k 2:P`, or with a line for each column."""
    text = "\n".join(lines)
    marks = list(_NUMBERED.finditer(text))[-width:]
    if [int(mark[1] or mark[2] or mark[3]) for mark in marks] not in ([*range(width)], [*range(1, width + 1)]):
        return []
    ends = [mark.start() for mark in marks[1:]] + [len(text)]
    return [words(text[mark.end() : end].partition("\n")[0]) for mark, end in zip(marks, ends, strict=True)]


def _labels(lines: list[str], width: int, indexed: bool) -> list[Label]:
    """The names of the columns, if any line gives them. An exact line beats a phrase, and then the last one wins."""
    options = [option for line in lines for option in reversed(list(_splittings(line, width)))]
    best: tuple[tuple[bool, bool], list[Label]] = (False, False), []
    for labels, exact in [*options, (_numbered(lines, width), True)]:
        if indexed and len(labels) == width - 1 > 1:
            labels = [["index"], *labels]
        if len(labels) != width:
            continue
        found = [quantity(label if exact else label[:2]) for label in labels]
        if not exact and found[1:] == [None] and quantity(labels[1]) == "P":
            found[1] = "P"
        if exact:
            both = bool({"k", "not k"} & {*found} and {"P", "not P"} & {*found})
        else:
            both = found in (["k", "P"], ["k", "not P"], ["not k", "not P"])
        distance = found == ["not k", None] and "§" in labels[0][0]
        one = exact and ("k" in found if width > 2 else found == ["k", None] or distance)
        if (both or one) and (both, exact) >= best[0]:
            best = (both, exact), labels
    return best[1]


class SpectrumHeader:
    """`lines` are all that are not rows. `columns` are those that the format itself declares, as ECSV does.

    An `indexed` table has whole numbers in its first column, which pandas and R leave without a name.
    """

    def __init__(self, lines: Sequence[str], width: int, indexed: bool, columns: Sequence[Column] = ()) -> None:
        self._units: list[LengthUnit] = []
        self._lines = [marked(plain(line[:_LONGEST_LINE]), self._units) for line in lines]
        self._declared = columns
        self._labels = [words(marked(plain(f"{each.name} [{each.unit}]"), self._units)) for each in columns]
        self._labels = self._labels or _labels(self._lines, width, indexed)
        self._width, self._indexed = width, indexed

    def _units_in(self, text: str) -> list[LengthUnit]:
        return [self._units[int(number)] for number in MARK.findall(text)]

    def _name(self, at: int) -> str:
        return repr(re.sub(r"\s*(?:§\d+|\[\])\s*", "", " ".join(self._labels[at])).replace("_by_", "/"))

    def positions(self) -> tuple[int, int]:
        """Of k and of P(k)."""
        found = [quantity(label) for label in self._labels]
        if self._width == 2:
            first, second = (1, 0) if found[1:] in (["k"], ["not k"]) else (0, 1)
            if not found:
                self._require_no_other_function()
            elif found[first] not in ("k", None):
                raise InputError(f"the column {self._name(first)} is not k. Give k itself and P(k), with no logarithms")
            elif found[second] not in ("P", None) or multipole(self._labels[second]):
                raise InputError(f"the column {self._name(second)} is not P(k). Give P(k) itself, in (Mpc/h)^3")
            return first, second
        if not found:
            raise InputError(f"the rows have {self._width} values, and no line names each of them. {NAME_THEM}")
        ks, spectra = ([at for at, each in enumerate(found) if each == wanted] for wanted in _POWERS)
        means = [at for at in ks if re.search("avg|mean|eff", stem(self._labels[at][0]))]
        if any(multipole(self._labels[at]) == 0 for at in spectra) or len(spectra) == 1:
            spectra = [at for at in spectra if not multipole(self._labels[at])]
        spectra += [  # its unit makes a spectrum of a column with any name
            at
            for at, label in enumerate(self._labels)
            if found[at] is None and any(unit.power == 3 for unit in self._units_in(" ".join(label)))
        ]
        if self._indexed and (means or ks) == [0]:
            raise InputError(f"the column {self._name(0)} has only whole numbers, as a row index does. {NAME_THEM}")
        return self._only("k", means or ks), self._only("P(k)", spectra)

    def _only(self, what: str, positions: list[int]) -> int:
        names = ", ".join(map(self._name, positions or range(self._width)))
        if not positions:
            raise InputError(f"none of the columns {names} is {what}. {NAME_THEM}")
        if positions[1:]:
            raise InputError(f"several columns may be {what}: {names}. Keep only the one that you mean")
        return positions[0]

    def _require_no_other_function(self) -> None:
        """Where the columns have no names, the comments may still say what they hold."""
        said = re.search(DISGUISED, "\n".join(self._lines))
        if not said and not any(quantity([word]) == "P" for line in self._lines for word in words(line)):
            titles = "\n".join(re.split(rf"\b(?:{'|'.join(PREPOSITIONS)})\b", line)[0] for line in self._lines)
            said = re.search(rf"(?:{OTHER_FUNCTION})(?!s?\s*[:=])", titles)
        if said:
            raise InputError(f"the header speaks of {said[0]!r}, which is not P(k). {NAME_THEM}, if that is so")

    def _stated(self, what: Quantity, at: int) -> list[LengthUnit]:
        """The units in the column's name; or else in a row of units; or else in any line that speaks of it."""
        label = " ".join(self._labels[at]) if self._labels else ""
        own = self._units_in(label)
        if self._declared and (unit := self._declared[at].unit) and not MARK.fullmatch(marked(plain(unit), []).strip()):
            raise InputError(f"{what} is in {unit}, which is not a unit of {'P(k)' if what == 'P' else what}")
        if len(own) == 1 or (own := [unit for unit in own if unit.is_length_to(_POWERS[what])]):
            return own
        for line in self._lines:
            units, others = self._units_in(line), words(MARK.sub("", line))
            if not others and len(units) == self._width:
                own.append(units[at])
            elif units and (not others or any(quantity([word]) == what for word in others)):
                own += [unit for unit in units if unit.sound and unit.power == _POWERS[what]]
        return own

    def _unit(self, what: Quantity, at: int) -> LengthUnit | None:
        stated, name = self._stated(what, at), stem(self._labels[at][0]) if self._labels else ""
        for unit in stated:
            if not unit.is_length_to(_POWERS[what]):
                usual = "k in h/Mpc or 1/Mpc" if what == "k" else "P(k) in (Mpc/h)^3 or Mpc^3"
                raise InputError(f"the header gives {what} the unit {unit.text}. Give {usual}")
        if name == "k_by_h":
            return LengthUnit("h/Mpc", stated[0].size if stated else 1.0, -1, True)
        if name in ("kh", "k_h"):
            stated.append(LengthUnit(name, 1.0, -1, True))
        if len({(unit.size, unit.with_h) for unit in stated}) > 1:
            units = " and ".join(unit.text for unit in stated)
            raise InputError(f"the header gives {what} more than one unit: {units}. {NAME_THEM}")
        return stated[0] if stated else None

    def units(self, k_at: int, power_at: int) -> tuple[LengthUnit, LengthUnit]:
        """One that is not stated is in Mpc/h, unless the header has any other length that might be meant for it."""
        k, power = self._unit("k", k_at), self._unit("P", power_at)
        if power is None and self._width == 2:
            for line in self._lines:
                if re.search(r"dimensionless[ _](?:\w+ ){0,2}(?:power|spectrum|p\b)|§\d+[\s,;]+\W?dimensionless", line):
                    raise InputError("the header says that the spectrum is dimensionless. Give P(k), in (Mpc/h)^3")
        others = [unit.text for unit in self._units if not unit.with_h and unit.text != "pc"]
        others += [unit.text for unit in (k, power) if unit and unit.size != 1]
        others += re.findall(r"\b(?:no|without|not in) (?:little )?h\b|hubble_units\W+false", "\n".join(self._lines))
        if others and not (k and power):
            raise InputError(
                f"the header has {others[0]!r}, but gives no unit for {'P(k)' if k else 'k'}. {NAME_THEM}, "
                "or `# k [1/Mpc]  P(k) [Mpc^3]`"
            )
        return k or LengthUnit("h/Mpc", 1.0, -1, True), power or LengthUnit("(Mpc/h)^3", 1.0, 3, True)
