"""With `splits: files`, each file is scaled to all the data, so each must cover the survey as the others do."""

import math

import numpy as np

from ...errors import InputError
from ...logs import Log
from ...space import partition
from ..summary import Summary
from ..table import label
from .clouds import Cloud, whereabouts
from .memory import remembered

log = Log(__name__)

_FEWEST_IN_A_BOX = 20  # sampled randoms of the typical file
_SURPRISE = 20  # -ln of the chance that sound files are blamed
_REFUSED = 0.005  # the false xi that the difference would add. Less is a warning.


def _misfits(sums: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """For each file, the mean square of its contrast with all files; zero where chance explains it.

    The arrays are [file, box]: the sums of the weights and of their squares.
    """
    sums, squares = sums[:, filled := sums.sum(axis=0) > 0], squares[:, filled]
    shares, usual = sums / sums.sum(axis=1, keepdims=True), sums.sum(axis=0) / sums.sum()
    noise = np.outer(squares.sum(axis=1) / sums.sum(axis=1) ** 2, squares.sum(axis=0) / squares.sum())
    noise = np.maximum(noise, squares / sums.sum(axis=1, keepdims=True) ** 2)
    chi2, boxes, surprise = (np.square(shares - usual) / noise).sum(axis=1), len(usual), _SURPRISE + math.log(len(sums))
    significant = chi2 > boxes + 2 * math.sqrt(boxes * surprise) + 2 * surprise
    return np.where(significant, ((np.square(shares - usual) - noise) / usual).sum(axis=1), 0)


@remembered
def _worst_file(randoms: Summary, on_sky: bool) -> tuple[int, str, float] | None:
    """Its number, where it lacks randoms, and the largest misfit, in boxes that hold equal shares of the randoms."""
    kept = randoms.sample[:, 3] != 0
    cloud, (files, file_of) = Cloud.of(randoms), np.unique(randoms.sample_origin[kept, 0], return_inverse=True)
    if len(files) < 2:
        return None
    levels = int(np.clip(np.log2(np.median(np.bincount(file_of)) / _FEWEST_IN_A_BOX), 1, 9))
    some = cloud.at_most(30_000)
    box_of = partition(some.points, some.weights, 2**levels).assign(cloud.points)
    # Each file counts alike, whatever its size or the scale of its weights.
    weights = cloud.weights / np.bincount(file_of, cloud.weights)[file_of]
    sums, squares = (
        np.bincount(file_of * 2**levels + box_of, values, len(files) * 2**levels).reshape(len(files), -1)
        for values in (weights, weights**2)
    )
    by_level = [
        _misfits(*(each.reshape(len(files), 2**level, -1).sum(axis=2) for each in (sums, squares)))
        for level in range(1, levels + 1)
    ]
    misfits = np.max(by_level, axis=0)
    if misfits.max() <= 0:
        return None
    # A hole in one of two files also makes the other differ from the mean: blame the file that lacks the most.
    lack = np.maximum(sums.mean(axis=0) - sums, 0) * (misfits > 0)[:, None]
    worst = int(np.square(lack).sum(axis=1).argmax())
    return files[worst], whereabouts(cloud[box_of == lack[worst].argmax()], on_sky), misfits.max()


def check_split_files(randoms: Summary) -> None:
    """Compare each file with all of them."""
    source = randoms.source
    if not (worst := _worst_file(randoms, source.pieces[0].conversion.on_sky)):
        return
    file, place, misfit = worst
    message = (
        f"{label(source.files[file])}: with `splits: files` each file must cover the whole survey, and this "
        f"one has too few randoms around {place}. If the files are caps or fields, give those as `parts`. If "
        "together they make one set of randoms, use `splits: auto`"
    )
    if misfit > _REFUSED:
        raise InputError(message)
    log.warning("%s", message)
