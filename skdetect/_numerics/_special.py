"""Tails and quantiles of the beta prime law that keep their digits far from the centre."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special, stats

from .._typing import Array

_STRIDES = 0.55 * np.arange(-16, 18)  # nine standard deviations to either side
_MOST_TERMS = 8  # up to which a plain sum is several times quicker than SciPy's beta function


def log_pochhammer(x: Any, n: Any) -> Array:
    """Return ``log(Gamma(x + n) / Gamma(x))``, without cancellation where ``x`` is large.

    ``x`` may be complex, if it is away from the negative axis.
    """
    x, end = np.broadcast_arrays(1.0 * x, 1.0 * x + n)
    result = np.asarray((end - 0.5) * special.log1p(n / x) + n * (np.log(x) - 1))
    result += stirling_rest(end) - stirling_rest(x)
    near = np.minimum(np.abs(x), np.abs(end)) < 44
    result[near] = special.loggamma(end[near]) - special.loggamma(x[near])
    return result


def stirling_rest(x: Array) -> Array:
    """Return what Stirling's formula leaves of ``log Gamma(x)``, for ``x > 40``."""
    square = x**-2.0
    return (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / x


@lru_cache(maxsize=256)
def log_beta(a: float, b: float) -> float:
    """Return ``log B(a, b)``; SciPy's loses six digits when one argument nears 1e6."""
    return float(special.gammaln(min(a, b)) - log_pochhammer(max(a, b), min(a, b)))


def prime_sf(x: Any, a: Any, b: Any) -> Array:
    """Return ``P(BetaPrime(a, b) > x)`` for ``0 <= x <= inf``; an array ``a`` has x's shape."""
    x = np.asarray(x)
    if np.ndim(a) == np.ndim(b) == 0 and a in range(1, _MOST_TERMS + 1):
        return _negative_binomial(x, int(a), b)
    tail = np.asarray(special.betainc(b, a, 1 / (1 + x)))
    small = (x < 1e-3) & (x > 0)  # there 1 / (1 + x) has rounded away too much of x
    if small.any():
        a, b = (each[small] if np.ndim(each) else each for each in (a, b))
        tail[small] = special.betaincc(a, b, x[small] / (1 + x[small]))
    return tail


def _negative_binomial(x: Array, a: int, b: float) -> Array:
    """Return `prime_sf` for a whole ``a``, as complex data has, by a sum of positive terms."""
    share, total = np.minimum(x, 1e300) / (1 + np.minimum(x, 1e300)), np.ones(())
    for j in range(a - 1, 0, -1):
        total = 1 + total * share * ((b + j - 1) / j)
    with np.errstate(over="ignore"):
        return np.asarray(np.minimum(total * np.exp(-b * np.log1p(x)), 1))


def prime_cdf(x: Any, a: Any, b: Any) -> Array:
    """Return ``P(BetaPrime(a, b) <= x)``."""
    with np.errstate(divide="ignore", over="ignore"):
        return prime_sf(1 / np.asarray(x, float), b, a)


def prime_quantile(log_odds: Any, a: Any, b: Any) -> Array:
    """Return the point where ``log(cdf / sf)`` of BetaPrime(a, b) equals ``log_odds``."""
    upper = np.asarray(log_odds) > 0
    tail = special.expit(-np.abs(log_odds))
    near, far = np.where(upper, b, a), np.where(upper, a, b)
    with np.errstate(divide="ignore", over="ignore"):
        ratio = special.betaincinv(near, far, tail) / special.betainccinv(far, near, tail)
        return np.where(upper, 1 / ratio, ratio)


def precise_quantile(log_odds: Array, a: float, b: float) -> Array:
    """Refine `prime_quantile`: SciPy's inverse is off by 3e-6 in the tail at a = 1000, b = 1e6."""
    with np.errstate(all="ignore"):
        if a == 1:  # one complex beam, whose tail is (1 + x) ** -b
            return np.asarray(np.expm1(np.logaddexp(0, log_odds) / b))
        x = prime_quantile(log_odds, a, b)
        for _ in range(2):
            log_cdf, log_sf = np.log(prime_cdf(x, a, b)), np.log(prime_sf(x, a, b))
            slope = np.exp(log_prime_density(x, a, b) - log_cdf - log_sf)
            x = x * np.exp(np.nan_to_num((log_odds - log_cdf + log_sf) / slope, posinf=0, neginf=0))
    return x


def log_prime_density(x: Array, a: float, b: float) -> Array:
    """Return the log density of ``log BetaPrime(a, b)`` at ``log x``."""
    return -a * np.log1p(1 / x) - b * np.log1p(x) - log_beta(a, b)


def noncentral_sf(x: Any, a: float, b: float, mean: Any) -> Array:
    """Return ``P(BetaPrime(a + j, b) > x)`` for ``j ~ Poisson(mean)``.

    SciPy's noncentral F serves where it is sound. It is negative at zero noncentrality, slow and
    then NaN at a huge one, and stops converging far out in either tail. Without it, the paper's
    curves take 1.4 times as long. Each value takes the first method that suits it.
    """
    x, mean = np.broadcast_arrays(x, mean)
    clipped = np.clip(x, 1e-140, 1e140)
    tail = np.where(b * clipped < a + mean, 1.0, 0.0)
    bound, finite = _log_chernoff(clipped, a, b, mean), x == clipped
    todo = finite & ((bound > -40) | (tail == 0))
    for method, suitable in (
        (_central, (mean < 1e-25) | (bound < -150)),  # below 1e-65, the central tail serves
        (_scipy_ncf, (mean < 2000) & (x < 1e5)),
        (_full_mixture, mean < 160),  # above, every stride has a count that suits `stirling_rest`
        (_strided_mixture, mean < 1e11 * b),
        (_constant_numerator, True),  # its spread is then nothing beside the denominator's
    ):
        if (chosen := todo & suitable).any():
            tail[chosen] = method(x[chosen], a, b, mean[chosen])
            todo &= ~chosen
    return np.clip(tail, 0, 1)


def _log_chernoff(x: Array, a: float, b: float, mean: Array) -> Array:
    """Bound the smaller tail through the moment generating function of ``G_a - x G_b``."""
    v = 2 * (1 + x) * mean
    linear = a * (1 + x) - mean * x
    root = np.hypot(linear, np.sqrt(2 * v) * np.sqrt((a + b) * x))
    # w = 1 - s at the saddle point solves (a + b) x w**2 - linear * w - v / 2 = 0.
    w = np.where(
        linear > 0, (linear + root) / (2 * (a + b) * x), v / (root + np.abs(linear) + 1e-300)
    )
    other = b * x * w**2 / (a * w + mean)  # 1 + s x, without cancellation
    with np.errstate(divide="ignore", invalid="ignore"):
        bound = mean * (1 / w - 1) - a * np.log(w) - b * np.log(other)
    return bound + 1e-15 * mean


def _central(x: Array, a: float, b: float, mean: Array) -> Array:
    return prime_sf(x, a, b)


def _scipy_ncf(x: Array, a: float, b: float, mean: Array) -> Array:
    return stats.ncf.sf(x * (b / a), 2 * a, 2 * b, 2 * mean)


def _constant_numerator(x: Array, a: float, b: float, mean: Array) -> Array:
    return special.gammainc(b, (a + mean) / x)


def _full_mixture(x: Array, a: float, b: float, mean: Array, first: float = 0) -> Array:
    """Sum the Poisson mixture from ``j = first``; each tail is the last plus a positive step."""
    tail, weight = prime_sf(x, a + first, b), np.exp(-mean) * mean**first / math.gamma(first + 1)
    step, share = np.exp(log_prime_density(x, a + first, b)) / (a + first), x / (1 + x)
    total, most = weight * tail, mean.max(initial=0)
    for j in first + np.arange(1, most + 11 * np.sqrt(most) + 14):
        tail += step
        weight *= mean / j
        total += weight * tail
        step *= share * ((a + b + j - 1) / (a + j))
    return total


def _strided_mixture(x: Array, a: float, b: float, mean: Array) -> Array:
    """Sum the Poisson mixture in strides of about half its standard deviation.

    Weights and tails are both smooth on that scale, so the trapezoidal rule's error is 1e-14.
    """
    total, mass = np.zeros_like(x), np.zeros_like(x)
    for stride in _STRIDES:
        shift = stride * np.sqrt(mean)
        count = mean + shift
        weight = np.exp(shift - (count + 0.5) * np.log1p(shift / mean) - stirling_rest(count))
        total += weight * prime_sf(x, a + count, b)
        mass += weight
    return total / mass


def noncentral_gamma_sf(x: Array, a: float, mean: Array) -> Array:
    """Return ``P(Gamma(a + j) > x)`` for ``j ~ Poisson(mean)``: Marcum's Q function."""
    x, mean = np.broadcast_arrays(x, np.maximum(mean, 1e-20))  # SciPy's fails at zero
    gap = np.sqrt(x) - np.sqrt(mean + a)
    # The variable's root is about normal. That serves where the tail rounds to 1 or underflows,
    # and for a huge mean, where SciPy's is slow.
    tail, near = special.erfc(gap) / 2, (gap > -8) & (gap < 27) & (mean < 1e7)
    tail[near] = stats.ncx2.sf(2 * x[near], 2 * a, 2 * mean[near])
    return tail


def positive_t_sf(x: Array, b: float, mean: Array) -> Array:
    """Return the part of ``noncentral_sf(x, 1 / 2, b, mean)`` whose normal variable is positive.

    That is the tail of a noncentral t, for which SciPy's can give NaN. Its series (Lenth, 1989) is
    the average of the Poisson mixture over whole counts and the same sum over half counts.
    """
    x, mean = np.broadcast_arrays(x, mean)
    tail = noncentral_sf(x, 0.5, b, mean)
    weak = (mean < 40) & (x < 1e140)  # a stronger variable is negative once in 1e18
    halves = _full_mixture(np.maximum(x[weak], 1e-140), 0.5, b, mean[weak], first=0.5)
    tail[weak] = (tail[weak] + halves) / 2
    return tail
