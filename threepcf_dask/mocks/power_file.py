"""Reading a power spectrum from a text file. The catalogues' reader is imported only when a file is read."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..decoding import decode, wide_encoding
from ..errors import InputError
from .checks import require_positive
from .power import checked_power

if TYPE_CHECKING:
    from ..catalogues.table import Column

_MEND = "Give a text file with two columns: k in h/Mpc and P(k) in (Mpc/h)^3"
_LARGEST = 64 << 20


class _Contents(NamedTuple):
    values: Sequence[np.ndarray]  # of each column, as numbers or as text
    header: list[str]
    declared: Sequence["Column"] = ()


def read_power(path: str | Path, *, h: float | None = None) -> tuple[np.ndarray, np.ndarray]:
    """(k, P) in h/Mpc and (Mpc/h)^3, from a text file such as CAMB, CLASS, pandas or Astropy writes.

    Two columns need no names. A unit in the header is obeyed, and a column that says that it is not P(k) is refused.

    Parameters
    ----------
    path : path
        The file may be compressed.
    h : float, optional
        H0 / (100 km/s/Mpc). It is needed only if the header gives a unit without h, such as 1/Mpc.

    Examples
    --------
    >>> k, power = mocks.read_power("pk.txt")
    """
    from ..catalogues.formats import reading_errors
    from .power_header import SpectrumHeader

    if h is not None:
        require_positive(h=h)
        if h > 2:
            raise InputError(f"h is H0 / (100 km/s/Mpc), such as 0.68, not {h:g}")
    path = Path(path)
    with reading_errors(path, "a power spectrum"):
        lines = _lines(path)
        values, above, declared = _two_numbers(lines) or _any_table(path)
        if len(values) < 2:
            raise InputError(f"the rows have only one value. {_MEND}")
        indexed = values[0].dtype.kind == "f" and bool(np.all(values[0] == np.round(values[0])))
        remarks = [line.partition("#")[2] for line in lines[len(above) :] if "#" in line]
        header = SpectrumHeader([*dict.fromkeys(remarks), *above], len(values), indexed, declared)
        positions = header.positions()
        units = header.units(*positions)
        if h is None and (without := [unit.text for unit in units if not unit.with_h]):
            raise InputError(
                f"the header has the unit {without[0]}, and turning that into Mpc/h needs h. Give H0 in a run's "
                "cosmology, or h to `mocks.read_power`, or a table in h/Mpc and (Mpc/h)^3"
            )
        k_length, power_length = (unit.size * (1.0 if unit.with_h else h or 1.0) for unit in units)
        k, power = (_numbers(values[at]) for at in positions)
    return checked_power(k / k_length, power * power_length**3, str(path))


def _lines(path: Path) -> list[str]:
    from ..catalogues.formats.signatures import open_bytes

    try:
        with open_bytes(path) if path.is_file() else path.open("rb") as stream:  # a pipe can be read only once
            data = stream.read(_LARGEST + 1)
    except OSError as error:
        raise InputError(f"cannot read the power spectrum: {error.strerror or error}. {_MEND}") from None
    if len(data) > _LARGEST:
        raise InputError(f"this is over {_LARGEST >> 20} MiB, which is too large for a power spectrum. {_MEND}")
    encoding = wide_encoding(data[:4096])
    text = data.decode(encoding, "replace") if encoding else decode(data)
    if "\0" in text or (encoding and "\ufffd" in text):
        raise InputError(f"this is not text. {_MEND}")
    return text.splitlines()


def _two_numbers(lines: list[str]) -> _Contents | None:
    """Two numbers to a line leave nothing to judge, so spaces, commas and comments may be mixed in any way."""
    rows = [(at, line.partition("#")[0].replace(",", " ").split()) for at, line in enumerate(lines)]
    rows = [(at, fields) for at, fields in rows if fields]
    if rows and rows[0][1][0].lower().startswith("k"):
        del rows[0]
    if lines and lines[0].startswith("# %ECSV"):
        return None
    try:
        table = np.array([(_real(k), _real(power)) for _, (k, power) in rows]).reshape(-1, 2)
    except ValueError:
        return None
    return _Contents(list(table.T), lines[: rows[0][0]] if rows else lines)


def _any_table(path: Path) -> _Contents:
    from ..catalogues.formats import text
    from ..catalogues.formats.signatures import cut_short

    if not path.is_file():
        raise InputError("from a pipe, only two plain columns can be read. Save the table to a file")
    table = text.text_table(path)
    pages = list(table.read((table.start, None), dict.fromkeys(range(len(table.columns)), False)))
    values = [np.concatenate([page[at] for page in pages] or [np.empty(0)]) for at in range(len(table.columns))]
    while values[2:] and values[-1].dtype.kind == "U" and not any(values[-1]) and table.format != "ECSV":
        del values[-1]  # after a delimiter that ends each line
    if table.rows is not None and table.rows > len(values[0]):
        raise cut_short(table.rows, len(values[0]))
    return _Contents(values, table.lines_above(), table.columns if table.format == "ECSV" else ())


def _real(cell: str) -> float:
    """Estimators write complex numbers, and Fortran leaves out the E of an exponent with three digits."""
    text = re.sub(r"(?<=[\d.])(?:[dD]|(?=[-+]\d{3}$))", "e", cell.partition("#")[0].strip())
    number = complex(text.replace("\u2212", "-").replace("+-", "-"))
    if abs(number.imag) > 1e-3 * abs(number.real):
        raise ValueError(cell)
    return number.real


def _numbers(column: np.ndarray) -> np.ndarray:
    if column.dtype.kind == "f":
        return column
    numbers = np.empty(len(column))
    for row, cell in enumerate(column.tolist()):
        try:
            numbers[row] = _real(cell)
        except ValueError:
            raise InputError(f"row {row + 1} has {cell!r:.60}, which is not a real number. Mend or remove it") from None
    return numbers
