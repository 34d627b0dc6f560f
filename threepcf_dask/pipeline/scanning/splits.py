"""Which split each random belongs to."""

import hashlib
from dataclasses import dataclass

import numpy as np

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
