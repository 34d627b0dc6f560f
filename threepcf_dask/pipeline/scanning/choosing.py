"""How many splits the randoms make, and whether they can."""

from ...catalogues import checks
from ...config import Config
from ...errors import InputError
from ...limits import MAX_SPLITS
from .first_pass import Scanned, by_tracer, total_rows
from .splits import Splitting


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
