"""The one integral behind every curve: the mean, over m2, of the tail of tau at a boundary.

A rule exceeds its threshold where tau is beyond a boundary that depends on m2, and the law of tau
given m2 is known (Kelly, 1986). A kink is an m2 beyond which the decision ignores tau.
"""

from functools import lru_cache
from typing import Any, Literal

import numpy as np

from ..._numerics import (
    LogKummer,
    batches,
    integrate,
    log_prime_density,
    noncentral_sf,
    positive_t_sf,
    prime_cdf,
    prime_sf,
)
from ..._typing import Array
from ..law import RuleRecipe, rough_points

# First panels end where the density of log m2 has fallen by exp(-z**2 / 2) on either side.
_SIGMAS = np.array([1.5, 4.2, 7.0, 10.0, 14.0, 20.0, 28.0, 38.0])
_SIGNED = np.r_[-_SIGMAS[::-1], _SIGMAS]
_LADDER = np.array([0.0, 4.0, 14.0, 38.0])  # steps towards a kink, in e-folds
_COST = 256  # values that one integral holds, besides those of `integrate`


def probability(
    recipe: RuleRecipe,
    event: Literal["above", "below", "above and positive"],
    eta: Array,
    floor: Array | float,
    means: Array | None = None,
) -> Array:
    """Return the chance that the statistic is above or below each ``eta``, to 1e-10 plus ``floor``.

    The rows of ``means`` are the Poisson means of the signal's energy in and out of the signal
    subspace. "below" is for the null law only, and "above and positive" for a real amplitude.
    """
    floor, result = np.broadcast_to(floor, eta.shape), np.empty(eta.shape)
    for part in batches(len(eta), _COST):
        inside, outside = (None, None) if means is None else means[:, part]
        batch = _Batch(recipe.select(part), event, eta[part], inside, outside)
        result[part] = batch.probability(floor[part])
    return np.clip(result, 0, 1)


class _Batch:
    """Integrals over ``u``, where ``m2 = start + 1 / (exp(-u) + 1 / (end - start))``.

    ``start`` and ``end`` are the boundary's kinks. The map sends them to infinity, which turns
    their singularities and the thin layers beside them into smooth exponential tails.
    """

    start: Array

    def __init__(
        self, recipe: RuleRecipe, event: str, eta: Array, inside: Any, outside: Any
    ) -> None:
        self.recipe, self.law, self.event, self.eta = recipe, recipe.law, event, eta
        self.inside, self.outside = inside, outside if np.any(outside) else None

    def probability(self, floor: Array) -> Array:
        rule, zero = self.recipe.rule(), np.zeros(self.eta.shape)
        if self.law.d == 0:
            return self._tail(rule.tau_at(self.eta, zero), zero, np.arange(len(zero)))
        signed = self.event == "above and positive"  # the sign matters beyond the kinks too
        self.start, end = (zero, zero + np.inf) if signed else rule.live_interval(self.eta)
        self.width = end - self.start
        rough = _rough_marks(self.recipe) if rule.boundary is None else np.empty(0)
        live = integrate(self._integrand, self._edges(floor, rough), floor)
        return live + self._decided(end)

    def _tail(self, tau: Array, m2: Array, rows: Array) -> Array:
        law = self.law
        if self.inside is None:
            return (prime_cdf if self.event == "below" else prime_sf)(tau, law.a, law.b)
        if self.event == "above":
            return noncentral_sf(tau, law.a, law.b, self.inside[rows] / (1 + m2))
        return positive_t_sf(tau, law.b, self.inside[rows] / (1 + m2))

    def _integrand(self, u: Array, rows: Array) -> Array:
        law = self.law
        falling = np.exp(-u)
        offset = 1 / (falling + 1 / self.width[rows])
        m2 = self.start[rows] + offset
        log_density = log_prime_density(m2, law.c, law.a + law.b)
        if self.outside is not None:
            mean = self.outside[rows]
            log_density += LogKummer(law.c, law.a + law.b)(mean * (m2 / (1 + m2))) - mean / (1 + m2)
        tau = self.recipe.select(rows).rule().tau_at(self.eta[rows], m2)
        return np.exp(log_density) * (offset / m2) * (offset * falling) * self._tail(tau, m2, rows)

    def _decided(self, end: Array) -> Array:
        """Return what the values of m2 beyond the kinks contribute."""
        law, total = self.law, np.zeros(end.shape)
        for below, kink in ((True, self.start), (False, end)):
            rows = np.flatnonzero(kink > 0 if below else np.isfinite(kink))
            if not rows.size:
                continue
            probe = kink[rows] / 2 if below else 2 * kink[rows] + 1
            tau = self.recipe.select(rows).rule().tau_at(self.eta[rows], probe)
            if self.outside is None:
                mass = (prime_cdf if below else prime_sf)(kink[rows], law.c, law.a + law.b)
            else:
                mass = noncentral_sf(kink[rows], law.c, law.a + law.b, self.outside[rows])
                mass = 1 - mass if below else mass
            total[rows] += mass * ((tau < 1) != (self.event == "below"))
        return total

    def _edges(self, floor: Array, rough: Array) -> Array:
        """Return first panels in ``u`` that follow the density of m2 and approach each kink."""
        law = self.law
        marks = _central_marks(law.c, law.a + law.b)[None, :]
        depth = np.minimum(np.sqrt(-2 * np.log(floor)), _SIGMAS[-1])
        if self.outside is not None:  # match two moments of the noncentral numerator
            mean = (law.c + self.outside)[:, None]
            unit = 2 - law.c / mean
            shifted = _marks(mean / unit, law.a + law.b) + np.log(unit)
            shifted[:, 0] = np.minimum(shifted[:, 0], marks[0, 0])
            marks, depth = shifted, np.full(depth.shape, _SIGMAS[-1])
        # Cut both tails where the density falls below the floor.
        outer = np.searchsorted(_SIGMAS, depth).clip(1)
        share = (depth - _SIGMAS[outer - 1]) / (_SIGMAS[outer] - _SIGMAS[outer - 1])
        marks = np.broadcast_to(marks, (len(depth), marks.shape[1]))
        rows, half = np.arange(len(depth)), len(_SIGMAS)
        first, last = (
            marks[rows, inner] * (1 - share) + marks[rows, inner + side] * share
            for inner, side in ((half - outer, -1), (half + outer - 1, 1))
        )
        if rough.size:
            marks = np.sort(np.hstack([marks, np.tile(rough, (len(depth), 1))]), axis=1)
        marks = np.clip(marks, first[:, None], last[:, None])

        start, width = self.start[:, None], self.width[:, None]
        with np.errstate(all="ignore"):
            knee, foot = np.log(width), np.log(np.minimum(start, width))
            offset = np.clip(np.exp(marks) - start, 0, width)
            u = -np.log(1 / offset - 1 / width)
            u = np.clip(u, foot - _LADDER[-1], knee + _LADDER[-1])
            ladders = np.hstack([knee + _LADDER, foot - _LADDER])
            edges = np.hstack([u, np.clip(ladders, u[:, :1], u[:, -1:])])
        return np.sort(np.where(width > 1e-250, np.clip(edges, -650, 650), 0), axis=1)


@lru_cache(maxsize=256)
def _central_marks(c: float, b: float) -> Array:
    return _marks(np.array([[c]]), b)[0]


@lru_cache(maxsize=256)
def _rough_marks(recipe: RuleRecipe) -> Array:
    """Search the values of m2 that noise gives, and those up to 1e4 that a mismatch adds."""
    law = recipe.law
    low, high = _central_marks(law.c, law.a + law.b)[np.abs(_SIGNED) == 7]
    return rough_points(recipe.rule(), law, low, max(high, np.log(1e4)))


def _marks(c: Array, b: float) -> Array:
    """Return the values of ``log BetaPrime(c, b)`` that lie ``_SIGMAS`` either side of its mode."""
    z, mode = _SIGNED, np.log(c / b)

    def height(s: Array) -> Array:
        return -c * np.logaddexp(0, -s) - b * np.logaddexp(0, s)

    s = mode + z * np.sqrt(1 / c + 1 / b)
    for _ in range(60):  # Newton's method on a concave function
        slope = c * np.exp(-np.logaddexp(0, s)) - b * np.exp(-np.logaddexp(0, -s))
        miss = height(s) - height(mode) + z**2 / 2
        if np.abs(miss).max() < 0.01:
            break
        s = s - miss / slope
    return np.clip(s, -600, 400)
