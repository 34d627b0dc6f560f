"""What is known of a selection's noise: samples, a Gaussian matrix, or both. Each matrix is made when first needed."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from astropy.table import Table

from ... import limits
from ...covariance.resampling import covariance_in_blocks, hartlap, sample_covariance
from ...errors import InputError, RunError
from ...estimators.edge_correction import WORST_CONDITION
from ..mapped import Spool, block_slices, blocks_of, columns_of, is_mapped

log = logging.getLogger(__name__)

_MOST_EXCESS = 1.2  # of a resampled chi-square over its due, without a warning
_AGAINST_SUMS = (
    "Leave out triangles beside their multipoles, more third bins than a pair of shells has multipoles, and shells of "
    "xi that others fill"
)


def gathered(parts: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """A copy of some columns of images [sample, row], side by side. If they are mapped and it is large, so is it."""

    def joined(samples: slice) -> np.ndarray:
        return np.hstack([columns_of(image[samples], rows) for image, rows in parts])

    shape = (len(parts[0][0]), sum(len(rows) for _, rows in parts))
    if 8 * shape[0] * shape[1] > limits.MAX_HELD_BYTES and any(is_mapped(image) for image, _ in parts):
        with suppress(RunError), Spool(None) as spool:  # with no room for a file, it is held after all
            spool.spill()
            for block in block_slices(shape):
                spool.append(joined(block))
            return spool.array(shape)
    return joined(slice(None))


def whitening_of(matrix: np.ndarray) -> np.ndarray:
    """W [row, mode], with W' matrix W = 1. It has fewer modes than rows if the matrix is singular."""
    errors = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf))
    variances, modes = np.linalg.eigh(matrix / np.outer(errors, errors))
    kept = variances * WORST_CONDITION > variances[-1]
    return modes[:, kept] / np.sqrt(variances[kept]) / errors[:, None]


@dataclass(eq=False, repr=False)
class Noise:
    """Selections that differ only in their values share one, and with it all that it has worked out."""

    kind: str  # a covariance's, or "given" for a matrix of which nothing is known
    samples: np.ndarray | None = None
    source: np.ndarray | Callable[[], np.ndarray] | None = None  # the Gaussian matrix, or what makes it
    whole: bool = True  # or else that matrix is not the Gaussian covariance of all the rows, and serves only as weights
    listing: Table | None = None  # of the mocks or the regions
    seed: int | None = None  # of a bootstrap's draws

    def __post_init__(self) -> None:
        self._no_matrix = "Measure a suite with `covariance: {kind: gaussian}`, or give `from_arrays` a covariance"
        self._inverted: tuple[np.ndarray, np.ndarray] | None = None

    @cached_property
    def matrix(self) -> np.ndarray | None:
        try:
            return self.source() if callable(self.source) else self.source
        except InputError as error:
            log.warning("this selection has no Gaussian matrix: %s", error)
            self._no_matrix = f"It could not be made: {error}"
            return None

    def needed_matrix(self) -> np.ndarray:
        if self.matrix is None:
            raise InputError(f"this test needs a Gaussian matrix, and the selection has none. {self._no_matrix}")
        if not np.isfinite(self.matrix).all():
            raise InputError("the Gaussian matrix is NaN in some of these rows. Leave them out")
        return self.matrix

    @cached_property
    def weights(self) -> np.ndarray:
        """The whitening of the Gaussian matrix. Sums of rows to which it gives no variance are left out."""
        return whitening_of(self.needed_matrix())

    @cached_property
    def covariance(self) -> np.ndarray:
        if self.samples is None:
            return self.needed_matrix()
        if is_mapped(self.samples):
            return covariance_in_blocks(partial(blocks_of, self.samples), self.kind)
        return sample_covariance(self.samples, self.kind)

    def whitening(self) -> np.ndarray:
        """That of the covariance, which must have an inverse. It is kept, unless the user has edited the matrix."""
        if self._inverted is None or not np.array_equal(self._inverted[0], self.covariance):
            if shortage := self._shortage():
                others = ", or use `rank` or `compress`" * (self.kind == "mocks" and self.source is not None)
                raise InputError(shortage + others)
            self._inverted = self.covariance.copy(), whitening_of(self.covariance)
        whitening = self._inverted[1]
        if whitening.shape[1] < len(whitening):
            raise InputError(f"this covariance is singular, since some rows follow from others. {_AGAINST_SUMS}")
        return whitening

    @property
    def mocks(self) -> np.ndarray | None:
        """The samples, if they are independent measurements like the values."""
        return self.samples if self.kind == "mocks" else None

    @property
    def hartlap(self) -> float:
        return 1.0 if self.mocks is None else hartlap(*self.mocks.shape)

    def needed_mocks(self) -> np.ndarray:
        if self.mocks is None:
            held = "has no samples" if self.samples is None else f"has {self.kind} samples, which are not independent"
            raise InputError(f"this test needs mocks, and the selection {held}. Select from a suite")
        return self.mocks

    def is_mean(self, values: np.ndarray) -> bool:
        return self.mocks is not None and bool(_equal(self.mocks.mean(axis=0), values, self.mocks))

    def without(self, *measured: np.ndarray) -> "Noise":
        """Less any mock that is one of these measurements, since none can be the judge of itself."""
        mocks = self.needed_mocks()
        own = np.any([_equal(mocks, values, mocks) for values in measured], axis=0)
        if len(mocks) - own.sum() < 2:
            raise InputError("this test needs at least two mocks besides the values themselves")
        return replace(self, samples=mocks[~own], listing=None) if own.any() else self

    def _independent(self, samples: np.ndarray) -> tuple[int, str]:
        if self.kind == "mocks":
            return len(samples), "mocks"
        if self.listing is not None and len(self.listing) <= len(samples):
            return len(self.listing), "regions"
        return len(samples), "samples"

    def _shortage(self) -> str | None:
        if self.samples is None:
            return None
        (count, what), rows = self._independent(self.samples), self.samples.shape[1]
        if count >= (needed := rows + (3 if self.kind == "mocks" else 1)):
            return None
        return (
            f"{count} {what} are too few to invert the covariance of {rows} values, which needs {needed} and should "
            "have many more. Select fewer rows"
        )

    def check_count(self, caller: str) -> None:
        """Refuse samples that are too few for any use, and warn of regions that are too few for a good chi-square."""
        if shortage := self._shortage():
            if self.source is None:
                raise InputError(f"{caller}: {shortage}")
        elif self.samples is not None and self.kind != "mocks":
            (count, what), rows = self._independent(self.samples), self.samples.shape[1]
            if not (excess := 1 / hartlap(count, rows)) <= _MOST_EXCESS:
                log.warning(
                    "%s: with %d %s for %d values, chi2 will on average be %s too large, and a fit's errors too small. "
                    "No factor corrects that. Select fewer rows",
                    caller, count, what, rows, f"roughly {excess:.2g} times" if np.isfinite(excess) else "many times",
                )  # fmt: skip


def _equal(these: np.ndarray, values: np.ndarray, mocks: np.ndarray) -> np.ndarray:
    """In every row, but for the rounding of single precision, and to well within the scatter."""
    scatter = mocks.std(axis=0)
    return (abs(these - values) <= np.minimum(1e-6 * (scatter + abs(values)), 1e-3 * scatter)).all(axis=-1)
