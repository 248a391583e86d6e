"""A law as users see it: thresholds, Pfa, Pd and required SINR, and a SciPy distribution."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pandas import Series
from scipy.special import expit, logit
from scipy.stats import rv_continuous

from ..._numerics import solve_increasing
from ..._typing import Array
from ..._validation import (
    Stamped,
    check_cos2,
    check_probabilities,
    check_reals,
    power_ratio,
    swerling_shape,
)
from ._statistic import StatisticLaw

# The SINRs at which a mismatched target's Pd is tried, closest where curves bend.
_SEARCH_DB = np.r_[-300, -60, -30, -20, -10:40:2.5, 40:100:5, 100:300:20, 300:1001:100]
# The step of the density's central difference, as a share of the distance over which the log odds
# bend. Its error is of the order of its square, and rounding adds 1e-9 over the step.
_STEP = 1e-4


class Performance(Stamped):
    """What a detector achieves at given sizes, averaged over training sets.

    Get one from a detector's ``performance(...)`` or ``performance_``, or from
    :func:`known_covariance`. Every method broadcasts its arguments, and returns a float for
    scalar ones. If the detector has a ``confidence``, every ``pfa`` is the rate that this share of
    fits keep to; Pd and :meth:`null_distribution` are still averages.

    Attributes
    ----------
    method : {"exact", "simulation", "approximate"}
        How the law was obtained. A simulated law gives thresholds and Pfa, with
        :meth:`pfa_std_error`, but no Pd. Where only a ``confidence`` needs simulation, Pd is exact
        for the threshold found. An approximate law only nearly holds for the detector; its
        ``repr`` says why, and :meth:`pfa_std_error` does not include that error.

    Examples
    --------
    >>> from skdetect import GLRT
    >>> perf = GLRT().performance(8, 12, signal_rank=2, interference_rank=4)
    >>> perf.pd(sinr_db=[12, 18], pfa=1e-4).round(4)
    array([0.2281, 0.9901])
    >>> round(perf.required_sinr(pd=0.9, pfa=1e-4), 3)
    16.238
    """

    _law: StatisticLaw
    _losses: Any = None  # the `Losses` of the detector that this came from

    def __init__(self, pfa: float) -> None:
        self._default_pfa = pfa

    def __repr__(self) -> str:
        kind = "simulated" if self.method == "simulation" else self.method
        words = ". ".join(filter(None, [self._law.describe(), self._law.caveat]))
        return f"<{kind} performance: {words}>"

    @property
    def method(self) -> str:
        """How the law was obtained."""
        return self._law.method

    def threshold(self, pfa: ArrayLike | None = None, *, sinr_db: ArrayLike | None = None) -> Any:
        """Return the threshold, in the statistic's units, whose false-alarm rate is ``pfa``.

        Parameters
        ----------
        pfa : array-like, optional
            By default, the detector's own.
        sinr_db : array-like, optional
            Needed by the clairvoyant MPID alone, whose threshold depends on it.
        """
        sinr = None if sinr_db is None else power_ratio(sinr_db)
        return _broadcast(self._law.threshold, self._rates(pfa), sinr)

    def pfa(self, threshold: ArrayLike, *, sinr_db: ArrayLike | None = None) -> Any:
        """Return the false-alarm rate of a threshold.

        Parameters
        ----------
        threshold : array-like
            In the statistic's units.
        sinr_db : array-like, optional
            Needed by the clairvoyant MPID alone, whose statistic depends on it.
        """
        sinr = None if sinr_db is None else power_ratio(sinr_db)
        return _broadcast(self._law.pfa, check_reals(threshold, "threshold"), sinr)

    def pfa_std_error(self, pfa: ArrayLike | None = None) -> Any:
        """Return the standard error of the true Pfa at ``threshold(pfa)``: zero if exact."""
        return _broadcast(self._law.std_error, self._rates(pfa))

    def pfa_quantile(self, q: ArrayLike, pfa: ArrayLike | None = None) -> Any:
        """Return the rate that a share ``q`` of fitted detectors keep to at ``threshold(pfa)``.

        It needs the sample covariance. It is exact where ``confidence=q`` would be; otherwise each
        new ``q`` is simulated once, in seconds.

        Parameters
        ----------
        q : array-like
            Shares of the training sets: 0.5 gives the median fit's own false-alarm rate.
        pfa : array-like, optional
            By default, the detector's own.
        """
        return _broadcast(self._pfa_quantile, check_probabilities(q, "q"), self._rates(pfa))

    def pd(
        self,
        sinr_db: ArrayLike,
        pfa: ArrayLike | None = None,
        *,
        cos2: ArrayLike = 1.0,
        swerling: ArrayLike = 0,
    ) -> Any:
        """Return the probability of detection.

        Parameters
        ----------
        sinr_db : array-like
            Output SINR (see :func:`output_sinr`); its mean for a fluctuating target.
        pfa : array-like, optional
            By default, the detector's own.
        cos2 : array-like, default=1.0
            Share of the whitened, jammer-free signal energy inside the signal subspace.
        swerling : {0, 1, 2, 3, 4} or array-like of them, default=0
            A steady target, or one whose SINR is gamma with shape 1 (cases 1 and 2) or 2. In cases
            2 and 4 it fades independently in each look or integrated channel.
        """
        conditions = self._conditions(pfa, cos2, swerling)
        return _broadcast(self._pd, power_ratio(sinr_db), *conditions)

    def required_sinr(
        self,
        pd: ArrayLike = 0.9,
        pfa: ArrayLike | None = None,
        *,
        cos2: ArrayLike = 1.0,
        swerling: ArrayLike = 0,
    ) -> Any:
        """Return the least SINR in dB that reaches ``pd``; the rest is as in :meth:`pd`.

        The result is ``inf`` where Pd never gets there, and ``-inf`` where ``pd <= pfa``.
        """
        conditions = self._conditions(pfa, cos2, swerling)
        return _broadcast(self._required_sinr, check_probabilities(pd, "pd"), *conditions)

    def losses_db(self, covariance: ArrayLike | None = None) -> Series:
        """Return what training and ``reduce`` cost in SINR, against a known covariance.

        Every ``sinr_db`` of this class is the one that is left after the reduction. Add the
        reduction's loss to :meth:`required_sinr` for the SINR that all the channels must have.

        Parameters
        ----------
        covariance : array-like of shape (n_channels, n_channels), optional
            The true covariance. The default is white noise, in which a reduction loses only by its
            taper and by straddling. In clutter it loses more.

        Returns
        -------
        Series
            "reduction" is the SINR that the reduction loses, for a target in a random direction
            of the signal subspace; it is NaN if that subspace or the matrix is not known yet.
            "training" is what K costs the GLRT at Pd 0.9. "training_saved" is how much more it
            would cost with no reduction, and ``inf`` if K would then be too few.
        """
        if self._losses is None:
            raise ValueError("Losses need a detector's sizes. Use a detector's performance().")
        return Series(self._losses.in_db(self._default_pfa, covariance), name="loss_db")

    def null_distribution(self) -> Any:
        """Return the statistic's law under H0 as a frozen SciPy distribution.

        Its ``sf`` is :meth:`pfa` and its ``isf`` :meth:`threshold`; the rest follows from those.
        A simulated law has no density beyond the rates that its simulation covers.
        """
        return NullDistribution(performance_of(self._law.averaged))()

    def _rates(self, pfa: ArrayLike | None) -> Array:
        if pfa is None and self._default_pfa in (0, 1):
            raise ValueError(
                f"The detector's threshold has a Pfa of {self._default_pfa:g} at these sizes. "
                "Change the threshold, or pass pfa here."
            )
        return check_probabilities(self._default_pfa if pfa is None else pfa, "pfa")

    def _conditions(self, pfa: Any, cos2: Any, swerling: Any) -> tuple[Array, Array, Array]:
        swerling_shape(swerling)  # raises for an unknown case
        return self._rates(pfa), check_cos2(cos2), check_reals(swerling, "swerling")

    def _pfa_quantile(self, q: Array, pfa: Array) -> Array:
        result = np.empty(q.shape)
        for share in np.unique(q):
            result[q == share] = self._law.own_rate(float(share), pfa[q == share])
        return result

    def _pd(self, sinr: Array, *conditions: Any) -> Array:
        return self._law.curves(*conditions)(sinr, np.arange(len(sinr)))

    def _required_sinr(self, pd: Array, pfa: Array, cos2: Array, swerling: Array) -> Array:
        curves = self._law.curves(pfa, cos2, swerling)

        def miss(sinr_db: Array, rows: Array) -> Array:
            return logit(curves(10 ** (sinr_db / 10), rows)) - logit(pd[rows])

        result = np.full(pd.shape, -np.inf)
        wanted = np.flatnonzero(pd > curves(np.zeros(len(pd)), np.arange(len(pd))))
        low, high = np.full(pd.shape, _SEARCH_DB[0]), np.full(pd.shape, _SEARCH_DB[-1])
        for row in wanted[cos2[wanted] < 1]:
            low[row], high[row] = _first_crossing(miss, row)
        result[wanted] = np.inf
        wanted = wanted[miss(high[wanted], wanted) >= 0]
        start, limits = np.full(len(wanted), 15.0), (low[wanted], high[wanted])  # a usual SINR
        result[wanted] = solve_increasing(lambda x, i: miss(x, wanted[i]), start, 2, limits, 1e-10)
        return result


def performance_of(law: StatisticLaw, pfa: float = np.nan) -> Performance:
    """Return a law as users see it, with ``pfa`` as its default rate."""
    performance = Performance(pfa)
    performance._law = law
    return performance


def _broadcast(method: Callable[..., Array], *arguments: Array | None) -> Any:
    """Call a method on flattened, broadcast arguments and give its result their shape."""
    shape = np.broadcast_shapes(*(np.shape(each) for each in arguments if each is not None))
    flat = (None if each is None else np.broadcast_to(each, shape).ravel() for each in arguments)
    result = method(*flat).reshape(shape)
    return result if shape else float(result)


def _first_crossing(miss: Callable[[Array, Array], Array], row: int) -> tuple[float, float]:
    """Bracket the first SINR that is enough; under mismatch Pd can rise and then fall again."""
    grid = _SEARCH_DB
    for _ in range(5):
        values = miss(grid, np.full(len(grid), row))
        if (values >= 0).any():
            first = int(np.argmax(values >= 0))
            return grid[max(first - 1, 0)], grid[first]
        peak = int(np.argmax(values))
        if not 0 < peak < len(grid) - 1:
            break
        grid = np.linspace(grid[peak - 1], grid[peak + 1], 11)
    return grid[0], grid[0]


class NullDistribution(rv_continuous):
    """The law of a `Performance` under H0, with a density from the slope of its log odds."""

    def __init__(self, performance: Performance, **options: Any) -> None:
        low, high = performance._law.support()
        super().__init__(**options | {"a": low, "b": high, "name": "null"})
        upper, self._median, lower = performance.threshold([0.25, 0.5, 0.75])
        self._performance, self._spread = performance, upper - lower

    def _updated_ctor_param(self) -> dict[str, Any]:
        """Return the arguments with which SciPy makes the copy that it freezes."""
        return {**super()._updated_ctor_param(), "performance": self._performance}

    def _log_odds(self, x: Any) -> Array:
        with np.errstate(divide="ignore"):
            return self._performance._law.log_odds(np.ravel(x) * 1.0).reshape(np.shape(x))

    def _sf(self, x: Array) -> Array:
        return self._performance.pfa(x)

    def _cdf(self, x: Array) -> Array:
        return expit(self._log_odds(x))

    def _isf(self, q: Array) -> Array:
        return self._performance.threshold(q)

    def _ppf(self, q: Array) -> Array:
        return self._performance.threshold(1 - q)

    def _pdf(self, x: Array) -> Array:
        low, high, spread = self.a, self.b, self._spread
        inset = np.maximum(1e-12 * spread * ((x == low) | (x == high)), 1e-11 * np.abs(x))
        with np.errstate(invalid="ignore"):
            x = np.clip(x, low + inset, high - inset)
            bend = np.minimum(np.minimum(x - low, high - x), spread + np.abs(x - self._median))
            points = np.nan_to_num([x - _STEP * bend, x, x + _STEP * bend])
            before, odds, after = self._log_odds(points)
            density = expit(odds) * expit(-odds) * (after - before) / (points[2] - points[0])
        return np.where(np.isfinite(density), np.maximum(density, 0), 0.0)
