"""What users hold of chosen rows."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.table import Table

from ...errors import InputError
from . import chances, given, joining
from .noise import Noise, whitening_of
from .origin import Measured, Origin

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Selection:
    """Chosen rows as one vector, with its covariance. `Result.select`, `from_arrays` and `join` make one.

    Attributes
    ----------
    values : array of n
        The chosen rows, in the order of the arguments. For a suite they are the mean of its mocks.
    covariance : array of (n, n)
        Their joint covariance: that of the samples, or else the Gaussian one. For a suite it is that of one mock.
    samples : array of (N, n), or None
        The values of each mock, or of each jackknife or bootstrap sample.
    gaussian : array of (n, n), or None
        The Gaussian covariance. Beside samples, it is made when it is first needed.
    rows : Table of n
        Each value's NAME in `select`, its ROW in that table, and that row's shells (Mpc/h) and labels.
    hartlap : float
        What `chi2` is multiplied by: (N - n - 2) / (N - 1) for N mocks, or NaN if they are too few. Otherwise 1.

    Examples
    --------
    >>> import numpy as np
    >>> rows = {"R_MIN": np.arange(100.0), "R_MAX": np.arange(100.0) + 1}
    >>> draws = np.random.default_rng(0).normal(size=(41, 100))
    >>> chosen = tp.Selection.from_arrays(rows, draws[0], samples=draws[1:], covariance=np.eye(100))
    >>> by_rank, by_hotelling = chosen.rank().p_value, chosen.compress(10).p_value()
    """

    values: np.ndarray
    rows: Table
    hartlap: float
    _noise: Noise
    _origin: Origin

    def __init__(
        self,
        values: np.ndarray,
        rows: Table,
        _noise: Noise,
        _origin: Origin,
        *,
        hartlap: float | None = None,
        covariance: np.ndarray | None = None,
    ):
        """The keywords serve `dataclasses.replace`. A covariance takes the place of all that was known of the noise."""
        factor = _noise.hartlap if hartlap is None else hartlap
        if covariance is not None:
            _noise = Noise("given", source=np.asarray(covariance), whole=False)
        if len(_origin.sets) == 1 and _origin.basis is None:  # so that it follows rows that were replaced
            _origin = Origin((_origin.sets[0]._replace(rows=rows),))
        vars(self).update(values=np.asarray(values), rows=rows, hartlap=factor, _noise=_noise, _origin=_origin)

    @property
    def covariance(self) -> np.ndarray:
        return self._noise.covariance

    @property
    def samples(self) -> np.ndarray | None:
        return self._noise.samples

    @property
    def gaussian(self) -> np.ndarray | None:
        return self._noise.matrix if self._noise.whole else None

    def __repr__(self) -> str:
        names = list(self.rows["NAME"])
        counts = ", ".join(f"{name}: {names.count(name)} rows" for name in dict.fromkeys(names))
        return f"<Selection {counts}, hartlap: {self.hartlap:.3g}>"

    @classmethod
    def from_arrays(cls, rows: Any, values: Any, samples: Any = None, covariance: Any = None) -> "Selection":
        """A selection of another code's numbers. Rows that repeat others are left out, with a warning.

        Parameters
        ----------
        rows : table of n
            Any table, structured array or mapping with the key columns of one of our tables, such as R_MIN and R_MAX.
            They tell the statistic, unless a column NAME does. Other columns are ignored.
        values : array of n
        samples : array of (N, n), optional
            The values of N independent mocks. Do not give a jackknife's samples: give their covariance.
        covariance : array of (n, n), optional
            It becomes `gaussian`, and also `covariance` if there are no samples.

        Raises
        ------
        InputError
            For a wrong shape, NaN, a row with no scatter, a matrix that is no covariance, or too few mocks and no
            matrix.
        """
        return cls(*given.from_arrays(rows, values, samples, covariance))

    def join(*selections: "Selection") -> "Selection":
        """One vector from selections that have the same mocks or regions, such as two tracers or redshift bins.

        Call it as `Selection.join(lrg, elg)`. Sample i of each must be of one realisation. `rows` gains SELECTION, the
        place of each row's selection in the call. `gaussian` is None, since the terms between them are not known, but
        `rank`, `compress` and `cross` weight each selection by its own matrix.

        Raises
        ------
        InputError
            If one has no samples, or if their samples are plainly not the same.
        """
        if not selections or not all(isinstance(each, Selection) for each in selections):
            raise InputError("join: give the selections as separate arguments")
        if len(selections) == 1:
            return selections[0]
        parts = ((each.values, each.rows, each._noise, each._origin) for each in selections)
        return Selection(*joining.join(*zip(*parts, strict=True)))

    def with_values_of(self, result: Measured, *others: Measured) -> "Selection":
        """The same rows and covariance, with the values of another result that has the same bins.

        Use it to fit a survey with the covariance of its mocks: `suite.select(xi=True).with_values_of(survey)`.
        A warning names any other setting that differs, such as the cosmology. After `join`, give one result for each
        selection.
        """
        return replace(self, values=self._origin.values_in((result, *others)))

    def _model(self, model: Any) -> np.ndarray:
        return given.as_model(model, len(self.values), self._origin)

    def _plain_chi2(self, model: Any, noise: Noise) -> float:
        white = (self.values - self._model(model)) @ noise.whitening()
        return float(white @ white)

    def chi2(self, model: Any) -> float:
        """hartlap (values - model) C^-1 (values - model). A singular covariance is refused.

        Parameters
        ----------
        model : float or array of n
            The prediction for each of `rows`, or one for all. After `compress` it may be that of the original rows.
        """
        return self.hartlap * self._plain_chi2(model, self._noise)

    def log_likelihood(self, vector: Any, parameters: int = 1) -> float:
        """The log of a model's likelihood, for a sampler. It is 0 for a model that equals the values.

        For N mocks it allows for the noise of their covariance: it is -(m / 2) ln(1 + chi2 / (N - 1)), with
        m = N - n + parameters, and a chi2 without Hartlap's factor. Otherwise it is -chi2 / 2.

        Parameters
        ----------
        vector : float or array of n
            The model, as for `chi2`.
        parameters : int, optional
            How many are fitted. Too low a number makes their intervals too wide.
        """
        parameters = given.whole_number("parameters", parameters, len(self.values))
        if (mocks := self._noise.mocks) is None:
            return -self.chi2(vector) / 2
        return chances.student(self._plain_chi2(vector, self._noise), len(mocks), len(self.values), parameters)

    def p_value(self, model: Any = 0) -> float:
        """The chance of a higher chi2, if a model that was not fitted to these values is true, and the noise Gaussian.

        With mocks it is Hotelling's test, which is exact for any number of them. Where the values are the mocks' own
        mean, it tests that mean, whose covariance is N times smaller. With only a Gaussian matrix, it trusts that.

        Raises
        ------
        InputError
            For a jackknife or a bootstrap, which has no exact test.
        """
        from scipy.special import chdtrc

        if self._noise.kind == "gaussian":
            return float(chdtrc(len(self.values), self.chi2(model)))
        noise, averaged = self._noise, len(self._noise.needed_mocks())
        if noise.is_mean(self.values):
            log.warning("p_value: this tests the mean of the %d mocks. For a survey, use `with_values_of`", averaged)
        else:
            noise, averaged = noise.without(self.values), 1
        return chances.hotelling(averaged * self._plain_chi2(model, noise), *noise.needed_mocks().shape)

    def rank(self, model: Any = 0) -> chances.Rank:
        """The chi2 with the Gaussian matrix, ranked among the mocks' own. The rows may outnumber the mocks.

        Parameters
        ----------
        model : float or array of n, optional
            As for `chi2`. It must not have been fitted to these values.

        Returns
        -------
        Rank
            It has `p_value`, `chi2`, and the mocks' chi2 as `of_samples`. A mock that is the values is left out.

        Raises
        ------
        InputError
            If there are no mocks or no Gaussian matrix, or if the values are the mocks' mean.
        """
        if self._noise.is_mean(self.values):
            raise InputError(
                "rank: these values are the mean of the mocks, which is quieter than any one of them. "
                "Take a survey's with `with_values_of`"
            )
        model, mocks = self._model(model), self._noise.without(self.values).needed_mocks()
        weights = self._noise.weights
        return chances.rank(self.values @ weights, mocks @ weights, model @ weights)

    def compress(self, n: int, quietest: bool = False) -> "Selection":
        """A selection of n sums of the rows, few enough for the mocks' covariance. Its `p_value` tests them.

        The sums are eigenvectors of the Gaussian matrix, so they depend on neither the values nor the mocks. If n is
        the number of rows, the selection is returned as it is.

        Parameters
        ----------
        n : int
        quietest : bool, optional
            Take the unit eigenvectors with the least variance, as Philcox (arXiv:2206.04227) does. Those see only the
            largest shells. By default each row is first divided by its error, and the leading ones are taken.

        Raises
        ------
        InputError
            If there are no mocks or no Gaussian matrix, or fewer than n + 3 mocks.
        """
        noise, n = self._noise, given.whole_number("compress: n", n, len(self.values))
        if len(mocks := noise.needed_mocks()) < n + 3:
            raise InputError(f"compress: {len(mocks)} mocks are too few for {n} values, which need {n + 3}")
        if n == len(self.values):
            return self
        if noise.weights.shape[1] < n:
            raise InputError(f"compress: only {noise.weights.shape[1]} of these rows are independent")
        modes, (sets, basis) = chances.modes_of(noise.weights, n, quietest), (self._origin.sets, self._origin.basis)
        return Selection(
            self.values @ modes,
            Table({"NAME": ["mode"] * n, "ROW": np.arange(n)}),
            replace(noise, samples=mocks @ modes, source=modes.T @ noise.needed_matrix() @ modes),
            Origin(sets, modes if basis is None else basis @ modes),
        )

    def cross(self, other: "Selection", model: Any = 0) -> chances.Cross:
        """(values - model) G^-1 (other's values - model), for two separate patches with the same rows.

        Its mean is zero unless they share a signal, whatever their noise. G is the mean of their Gaussian matrices,
        and one is enough. The error takes the size of the noise from the values, and its shape from the mocks of either
        patch. So both may be given the same mocks. With no mocks, it trusts the shape of G.

        Returns
        -------
        Cross
            It has `value`, `error`, and the `p_value` of so high a value.

        Raises
        ------
        InputError
            If the rows differ, the values are the same, or neither has a Gaussian matrix.
        """
        if not isinstance(other, Selection) or not self._origin.is_like(other._origin):
            raise InputError(
                "cross: give a Selection with the same rows in the same order, and if compressed, on the same modes"
            )
        model, weights = self._model(model), _shared_weights(self._noise, other._noise)

        def patch(own: Selection) -> chances.Whitened:
            mocks = None if own._noise.mocks is None else own._noise.without(self.values, other.values).mocks
            return chances.Whitened((own.values - model) @ weights, None if mocks is None else mocks @ weights)

        return chances.cross(patch(self), patch(other))


def _shared_weights(one: Noise, other: Noise) -> np.ndarray:
    if one.matrix is None:
        return other.weights
    if other.matrix is None or np.array_equal(one.matrix, other.matrix):
        return one.weights
    return whitening_of((one.needed_matrix() + other.needed_matrix()) / 2)
