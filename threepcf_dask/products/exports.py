"""A result as text files. Numbers keep every digit."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from ..errors import InputError
from ..estimators.counts import Arrays
from ..statistics import maker_of
from ..statistics.protocol import Tables
from .mapped import blocks_of
from .writing import output_file


def export(tables: Tables, images: Arrays, about: dict[str, Any], directory: Path, format: str) -> list[Path]:
    """`about` says what made the result, for the headers of ECSV files."""
    if format == "encore":
        if (encore := maker_of(tables).encore) is None:
            raise InputError("ENCORE's layout holds multipoles, and direct counts have none. Export as csv or ecsv")
        files = encore(tables)
        for name, lines in files.items():
            with output_file(directory / name) as temporary:
                temporary.write_text("\n".join(lines) + "\n")
        return [directory / name for name in files]
    if format not in ("csv", "ecsv"):
        raise InputError(f"there is no export format {format!r}. Give csv, ecsv, encore or slepian")
    paths = []
    for name, part in {**tables, **images}.items():
        paths.append(directory / f"{name}.{format if name in tables else 'csv'}")
        with (
            output_file(paths[-1]) as temporary,
            temporary.open("w", encoding="utf-8", errors="surrogateescape", newline="") as file,  # for any mock's name
        ):
            if name in images:
                for block in blocks_of(np.asarray(part)):
                    np.savetxt(file, block, fmt="%.17g", delimiter=",")
            elif format == "ecsv":
                described = Table(part, copy=False, meta=dict(part.meta) | about)
                described.write(file, format="ascii.ecsv", strip_whitespace=False)
            else:  # flags as 0 and 1, so that programs read them as numbers
                flags = {column.name: "d" for column in part.itercols() if column.dtype == bool}
                part.copy().write(file, format="ascii.csv", formats=flags, strip_whitespace=False)
    return paths
