"""How many splits the randoms make, whether they can, and which split each random belongs to."""

import hashlib
from dataclasses import dataclass

import numpy as np

from ...catalogues import checks
from ...config import Config
from ...errors import InputError
from ...limits import MAX_SPLITS
from .first_pass import Scanned, by_tracer, total_rows

_ROUNDS = 6


@dataclass(frozen=True)
class Splitting:
    """`count` splits of `rows` randoms: a seeded partition of equal sizes, or the files, whose sizes are `files`."""

    count: int
    rows: int
    seed: int = 0
    files: tuple[int, ...] = ()

    def of_points(self, first_row: int, points: np.ndarray) -> np.ndarray:
        return self.assign(first_row, len(points))

    def assign(self, first_row: int, rows: int) -> np.ndarray:
        """The splits of some consecutive rows. It depends on nothing but the row numbers and the seed."""
        numbers = np.arange(first_row, first_row + rows)
        if self.files:
            return np.searchsorted(np.cumsum(self.files), numbers, side="right")
        if self.count == 1:
            return np.zeros(rows, np.int64)
        return shuffled(numbers, self.rows, self.seed) % self.count


@dataclass(frozen=True)
class SplittingByPlace(Splitting):
    """Splits by lot for each small cube of side `grain`, so that a point in two catalogues has one split in both."""

    grain: float = 1.0

    def of_points(self, first_row: int, points: np.ndarray) -> np.ndarray:
        mixed = np.full(len(points), self.seed, np.uint64)
        for cells in np.floor(points[:, :3] / self.grain).astype(np.int64).view(np.uint64).T:
            mixed = _mixed(mixed, cells)
            mixed ^= mixed >> 32
        return (mixed % self.count).astype(np.int64)


def _mixed(values: np.ndarray, key: np.ndarray) -> np.ndarray:
    mixed = (values + key) * 0xBF58476D1CE4E5B9
    mixed ^= mixed >> 29
    mixed *= 0x94D049BB133111EB
    return mixed


def shuffled(numbers: np.ndarray, size: int, seed: int) -> np.ndarray:
    """Where a seeded permutation of range(size) sends `numbers`, without ever holding the permutation.

    A Feistel network permutes the numbers below the next power of two; those that land past `size` go round again.
    """
    keys = np.frombuffer(hashlib.sha512(f"splits {seed}".encode()).digest(), "<u8")[:_ROUNDS]
    bits = max((size - 1).bit_length(), 2)

    def permute(values: np.ndarray) -> np.ndarray:
        low_bits, high_bits = bits // 2, bits - bits // 2
        high, low = values >> low_bits, values & (2**low_bits - 1)
        for key in keys:
            mixed = _mixed(low, key)
            high, low, low_bits, high_bits = low, high ^ (mixed >> 64 - high_bits), high_bits, low_bits
        return high << low_bits | low

    result = np.empty(len(numbers), np.int64)
    for start in range(0, len(numbers), 2**14):  # in slices that stay in the cache
        values = permute(numbers[start : start + 2**14].astype(np.uint64))
        while len(late := np.flatnonzero(values >= size)):
            values[late] = permute(values[late])
        result[start : start + 2**14] = values
    return result


def count_splits(splits: int | str, galaxies: int, randoms: int) -> int:
    """The number that `auto` or a given number stands for."""
    count = splits if isinstance(splits, int) else min(-(-randoms // (2 * galaxies)), MAX_SPLITS)
    if count > randoms:
        raise InputError(f"splits: {count} is more than the {randoms} randoms. Use fewer splits, or auto")
    return count


def fewest_splits(splits: int | str, data: list[Scanned], randoms: list[Scanned]) -> int:
    """With tracers, `auto` follows the one that has the fewest randoms a galaxy."""
    tracers = zip(by_tracer(data), by_tracer(randoms), strict=True)
    return min(count_splits(splits, total_rows(galaxies), total_rows(others)) for galaxies, others in tracers)


def _by_files(randoms: Scanned) -> Splitting:
    sizes = [0] * len(randoms.source.files)
    for piece, scanned in zip(randoms.source.pieces, randoms.scans, strict=True):
        sizes[piece.file] += scanned.rows
    if 0 in sizes:
        empty = randoms.source.files[sizes.index(0)]
        raise InputError(f"{empty}: no rows, and with `splits: files` each file is a split. Leave this file out")
    checks.check_split_files(randoms.summary)
    return Splitting(len(sizes), randoms.summary.rows, files=tuple(sizes))


def choose_splittings(config: Config, data: list[Scanned], randoms: list[Scanned]) -> list[Splitting]:
    """One for each part, all with the same number of splits."""
    if config.splits == "files":
        if len({len(part.source.files) for part in randoms}) > 1:
            counts = ", ".join(f"{part.source.place.title} has {len(part.source.files)}" for part in randoms)
            raise InputError(
                f"splits: files takes one file of randoms from every part and tracer for each split, and {counts}. "
                "Give them equally many, or use `splits: auto`"
            )
        return [_by_files(part) for part in randoms]
    count = fewest_splits(config.splits, data, randoms)
    smallest = min((part.summary for part in randoms), key=lambda summary: summary.rows)
    if count > smallest.rows:
        raise InputError(
            f"splits: {count} is more than the {smallest.rows} {smallest.source.title}. Give a smaller number"
        )
    return [Splitting(count, part.summary.rows, config.seed) for part in randoms]
