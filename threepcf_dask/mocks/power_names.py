"""What the words in a spectrum's header say that a column holds."""

import re
import unicodedata
from typing import Literal

Quantity = Literal["k", "P", "not k", "not P"]

_SPELLINGS = {
    r"\\(?:mathrm|rm|text|left|right)|[${}]": "",
    r"\\[,; !]|[#·]": " ",
    r"\\": "",
    "\u2212": "-",
    "δ": "delta",
    "ξ": "xi",
    r"\*\*": "^",
    r"\^\(([-+]?\d)\)": r"^\1",
    "littleh": "h",
    r"km ?/? ?s(?:ec)?(?:\^?-1)? ?/? ?mpc(?:\^?-1)?": "",  # H0's
    r"\bk ?/ ?h\b": "k_by_h",
    r"\bwave[ -]number": "wavenumber",
    r"\b(power|transfer|correlation)[ -](spectrum|function)": r"\1_\2",
}
PREPOSITIONS = ("from", "with", "using", "by", "for")
_ARGUMENTS = r"[\[(](?:k|r|s|z)\b(?!\^)[^\])]*[\])]"
_LOG = r"(?:log|ln|lg)_?(?:10|e)?"
_K = r"(?:k_?(?:by_h|h|s|avg|mean|eff|mid|cen\w*|bins?|val\w*|lin|obs)?|wave_?(?:number|vector)s?)"
_MODEL = r"(?:lin\w*|nl|non_?lin\w*|m{1,2}|matter|g{1,2}|gal\w*|hh|dd|cb|nw|tot\w*|mono\w*|model|obs|ofk)"
_P = rf"(?:(?:\w+_)?(?:pk|power)\w*|p(?:s|{_MODEL})?(?:[_\d][\w.=-]*)?|spectrum|monopole)"
_ERROR = r"(?:err(?:or)?s?|sig(?:ma)?|std(?:dev)?|var(?:iance)?|uncertainty)"
_OTHER_UNIT = r"(?<!not )dimensionless|\(k\^3|km/s|s/km|[muμ]k\^?2|\[(?:dex|1|-|(?:1/)?(?:[ck]?m|angstrom)\^?-?\d?)\]"
_NOISE = r"(?:shot_?(?:noise)?|noise)"

# Each is P(k) in another form, so prose that names one is about the table.
DISGUISED = (
    rf"delta\^?_?(?:2|sq\w*)(?!\d)|k\^?3[ *_]*p|(?<!in )\b{_LOG}[ _(]*pk?\b"
    r"|dimensionless[ _](?:\w+ ){0,2}(?:power|p\b)"
)
OTHER_FUNCTION = r"(?:transfer|correlation)_function|\bt\(k\)|\bxi\([rs]\)"

# The first that fits a whole word decides.
_QUANTITIES: list[tuple[Quantity, str]] = [
    ("k", _K),
    ("not k", rf"{_LOG}[_(\[]*{_K}\W*|[rs](?:_?(?:mid|avg))?|ell|l|theta|radius|separation|k_?(?:par|perp)\w*"),
    ("not P", rf"(?:{_LOG}|sqrt)[_(\[]*(?:{_P}|delta).*|(?:dimensionless|delta|transfer|correlation|ratio|boost).*"),
    ("not P", r"d(?:el)?\^?2.*|t_?k?|t_\w+|t\^2|d_(?:cdm|b|m|tot)|xi(?:[_\d]\w*|r)?|c_?(?:l|ell)|b|bias|n?_?modes"),
    ("not P", rf"(?:.*[*(/])?k(?:\^?[\d.]+)?[*_]?p(?:k|[\W_].*)?|{_P}\*?k\^[\d.]+.*|{_P}(?:\*k\b|/|\^).*"),
    ("not P", rf".*(?<![a-z])k\^?3.*|{_P}_{_LOG}"),
    ("not P", rf"(?:{_P}?_?{_ERROR}|{_ERROR}_?{_P}|[de]_?pk?|(?:pk?_?)?{_NOISE}|{_P}[._]imag)"),
    ("not P", r"pk?_?(?:scalar|tensor|prim\w*|zeta|1d|ratio|dimensionless)|quadrupole|hexadecapole"),
    ("P", rf"(?:b\w*\^?2\*?)?{_P}(?:\.real)?"),
]


def plain(line: str) -> str:
    """In lower case, without LaTeX or comment marks, and with one spelling for what has several."""
    line = unicodedata.normalize("NFKC", line).lower().lstrip(" \t#%!")
    for pattern, replacement in _SPELLINGS.items():
        line = re.sub(pattern, replacement, line)
    return line


def words(text: str) -> list[str]:
    """Split at spaces and commas, but not inside a formula such as `k^3 P(k) / (2 pi^2)`, nor before a unit's mark."""
    text = re.sub(r"[\"']|\b(?:is|are|the|given|in|units?|of|and|comoving)\b(?:\s*:)?", " ", text)
    text = re.sub(r"\s*([*/^])\s*", r"\1", text)
    text = re.sub(rf"\b({_LOG}|k\^[\d.]+)\s+(?=[(\[]|(?:{_K}|{_P})\b)", r"\1_", text)
    text = re.sub(rf"\b({_P}(?:{_ARGUMENTS})?)\s+(?=k\^[\d.]+(?![\w.*]))", r"\1*", text)
    piece = r"(?:\([^()]*\)|\[[^\[\]]*\]|[^\s,;|:§])"
    return re.findall(rf"(?:{piece}+|§\d+)(?:[\s:]*(?:§\d+|(?=[(\[])(?!\(k\^[^()]*\)\*?p){piece}+))*", text)


def stem(word: str) -> str:
    """Without its arguments, its unit or a remark in brackets."""
    word = re.sub(rf"(?<![gn\d_]){_ARGUMENTS}|\s.*|§.*", "", word)
    return (word if re.match(rf"{_LOG}|sqrt|\(", word) else re.sub(r"[\[(][^\])]*(?:[\])]|$)", "", word)).strip("._")


def quantity(label: list[str]) -> Quantity | None:
    """From the first word that says. What follows a preposition tells how the column was made, not what it is."""
    for word, following in zip(label, [*label[1:], ""], strict=False):
        if word in PREPOSITIONS:
            break
        found = next((each for each, pattern in _QUANTITIES if re.fullmatch(pattern, stem(word))), None)
        if found == "P" and (re.fullmatch(_ERROR, following) or re.search(_OTHER_UNIT, word)):
            return "not P"
        if found == "k" and re.search(_OTHER_UNIT, word):
            return "not k"
        if found == "k" and following and not word.startswith("wave") and quantity([following]) == "P":
            return "not P"
        if found:
            return found
    return None


def multipole(label: list[str]) -> int | None:
    """The even order in a name such as P2(k) or power_0."""
    match = re.fullmatch(r"(?:pk?|power)_?(?:l|ell)?([02468])", stem(label[0]))
    return int(match[1]) if match else None
