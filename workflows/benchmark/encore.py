"""Running a user's ENCORE on the same sums, with whichever grid and route suit it best."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .bench import timed


def _multipoles(path: Path) -> np.ndarray:
    """[ell, pair of different shells], in our normalisation."""
    table = np.loadtxt(path, skiprows=8)
    ell = table[:, :1]
    return (-1) ** ell * 4 * np.pi * np.sqrt(2 * ell + 1) * table[:, 1:]


def _quadruplets(path: Path) -> np.ndarray:
    """[triple of shells, label], in our normalisation."""
    return (4 * np.pi) ** 1.5 * np.loadtxt(path, skiprows=9)[:, 3:].T


def run_encore(
    binary: Path, scratch: Path, data: np.ndarray, splits: list[np.ndarray], side: float, midway: Callable[[], None],
    scale: float = 1, *, radii: tuple[float, float] = (0, 150), order: int = 3,
) -> tuple[float, int, np.ndarray]:  # fmt: skip
    """Its seconds on two threads at the best grid size, that size, and NNN. Writing its input is not timed.

    `midway` is called once between two of its runs. The time of the splits is multiplied by `scale`. With `order` 4
    the counts are NNNN. Points may have a weight after their position.
    """
    folder = Path(tempfile.mkdtemp(dir=scratch))
    (folder / "output").mkdir()
    (folder / "coupling_matrices").symlink_to(binary.parent / "coupling_matrices")

    def write(name: str, *parts: tuple[np.ndarray, float]) -> None:
        rows = [np.c_[points, np.ones(len(points))][:, :4] * [1, 1, 1, sign] for points, sign in parts]
        np.savetxt(folder / name, np.vstack(rows), "%.17g")

    def run(name: str, grid: int, *flags: str) -> float:
        command = [binary, "-in", name, "-box", side, "-nside", grid, "-outstr", name, *flags]
        command += ["-rmin", radii[0], "-rmax", radii[1]]
        return timed(command, cwd=folder, env=os.environ | {"OMP_NUM_THREADS": "2"})

    write("data", (data, 1))
    for index, split in enumerate(splits):
        write(f"random{index}", (split, -1))
        write(f"both{index}", (data, 1), (split, -1))
    # Its grid spans the points and a margin of the largest shell on each side.
    grids = {round((side / radii[1] + 2) * cells) for cells in (1, 1.5, 2, 3, 4)}
    grid = min(sorted(size for size in grids if size < 300), key=lambda size: run("random0", size, "-invert"))
    # Saving the data's harmonics pays where pairs are many. In a thin sample that file costs more than it spares.
    saving, load = run("data", grid, "-save", "harmonics"), ["-load", "harmonics"]
    loaded, plain = run("both0", grid, *load, "-balance"), run("both0", grid, "-balance")
    count = scale * len(splits)
    once, seconds, flags = (saving, loaded, load) if saving + count * loaded < count * plain else (0, plain, [])
    for index in range(1, len(splits)):
        seconds += run(f"both{index}", grid, *flags, "-balance")
        if index == len(splits) // 2:
            midway()
    seconds += sum(run(f"random{index}", grid, "-invert") for index in range(len(splits)))
    read = _multipoles if order == 3 else _quadruplets
    counts = sum(read(folder / f"output/both{index}_{order}pcf.txt") for index in range(len(splits)))
    return once + scale * seconds, grid, counts
