"""The law of a product of independent beta variables, such as Wilks' lambda.

Its tail is the inverse of a Laplace transform, taken by the trapezoidal rule along a hyperbola
(Weideman and Trefethen, 2007) that passes through the saddle point.
"""

import numpy as np
from scipy import special

from .._typing import Array
from ._batches import batches
from ._roots import bisect_floats
from ._special import log_pochhammer

# A hyperbola that leaves the saddle point upright and leans right. The integrand is bounded up to
# a lean of pi / 4, so the trapezoidal rule's error is exp(-2 pi (pi / 8) / step) = 4e-14.
_LEAN, _STEP = np.pi / 8, 0.08
_ANGLES = _LEAN + 1j * _STEP * np.arange(80)
_PATH = np.sin(_ANGLES) - np.sin(_LEAN)
_WEIGHTS = np.cos(_ANGLES) * np.r_[0.5, np.ones(len(_ANGLES) - 1)] * _STEP / np.pi

_LEAST, _MOST = 1e-100, 1e6  # the range of T, outside which a tail is zero for every purpose


class BetaProduct:
    """The law of ``T = -log`` of the product of Beta(``first + i * step``, ``b``), ``i < count``.

    It needs ``b >= 1``. Probabilities are log odds, ``log(P(T <= t) / P(T > t))``.
    """

    def __init__(self, first: float, step: float, count: int, b: float) -> None:
        self._a, self._b = first + step * np.arange(count), b
        self._at_zero = log_pochhammer(self._a.astype(complex), b)
        self._mean, self._variance = map(float, self._cumulants(np.zeros(())))

    def log_odds(self, t: Array) -> Array:
        """Return the log odds at each of a 1-D ``t``, from the smaller tail."""
        odds, within = np.empty(t.shape), np.clip(t, _LEAST, _MOST)
        side = np.where(within > self._mean, 1.0, -1.0)
        for part in batches(len(t), 4 * len(self._a) * len(_PATH)):
            tail = self._log_tail(within[part], side[part])
            odds[part] = side[part] * (np.log1p(-np.exp(tail)) - tail)
        return odds

    def rough_quantile(self, log_odds: Array) -> Array:
        """Return the quantiles of the gamma law that has the same mean and variance."""
        shape, tail = self._mean**2 / self._variance, special.expit(-np.abs(log_odds))
        upper, lower = special.gammainccinv(shape, tail), special.gammaincinv(shape, tail)
        return np.where(log_odds > 0, upper, lower) * self._mean / shape

    def _cumulants(self, s: Array) -> tuple[Array, Array]:
        """Return rough slopes of ``log E exp(s T)``, in forms that do not cancel as digammas do."""
        z, b = self._a - s[..., None], self._b
        pole = b / z / (z + b)
        first = pole + np.log1p(b / (z + 0.5))
        second = pole * (1 / z + 1 / (z + b)) + b / (z + 0.5) / (z + b + 0.5)
        return first.sum(axis=-1), second.sum(axis=-1)

    def _log_tail(self, t: Array, side: Array) -> Array:
        """Integrate ``E exp(s (T - t)) / s`` through its saddle point on one side of zero."""

        def is_beyond(size: Array) -> Array:
            return side * (self._cumulants(side * size)[0] - t) > 1 / size

        farthest = np.where(side > 0, self._a[0] * (1 - 1e-15), 1e120)
        saddle = side * bisect_floats(is_beyond, np.full(t.shape, 1e-20), farthest)
        width = 1 / np.sqrt(self._cumulants(saddle)[1] + saddle**-2.0)
        shift = width[:, None] * _PATH
        z = (self._a - saddle[:, None])[:, None, :] - shift[..., None]
        log_transform = (self._at_zero - log_pochhammer(z, self._b)).sum(axis=-1)
        peak = log_transform[:, 0].real
        values = np.exp(log_transform - peak[:, None] - shift * t[:, None])
        area = ((values / (saddle[:, None] + shift)) @ _WEIGHTS).real * width * side
        return peak - saddle * t + np.log(area)
