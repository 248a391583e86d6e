"""Whether fitted moments rule out the structure that a detector assumes, outside its jammers."""

import numpy as np
from scipy import stats
from scipy.special import betaln

from .._numerics import split_space
from .._survey import CHANCE
from .._typing import Array


def mean_is_real(mean: Array, covariance: Array, J: Array, dof: int) -> bool:
    """Tell whether a sample mean is more than chance, by Hotelling's test; true if untestable."""
    free = _outside(covariance, J)
    n, half = free.shape[1], 1 if covariance.dtype.kind == "c" else 0.5
    S, m = free.conj().T @ covariance @ free, free.conj().T @ mean
    if dof < n or not np.isfinite(S).all():
        return True
    distance = (m.conj() @ np.linalg.lstsq(S, m)[0]).real * (dof + 1) / dof
    return bool(stats.betaprime.sf(distance, half * n, half * (dof - n + 1)) < CHANCE)


def asymmetry_is_real(covariance: Array, symmetric: Array, J: Array, dof: int) -> bool:
    """Tell whether a covariance differs from its persymmetric part by more than chance.

    The ratio of their determinants is a product of beta variables, whose tail has Chernoff's bound.
    """
    free = _outside(symmetric, J)
    n = free.shape[1]
    if dof < n or n < 2:
        return False
    own, theirs = (np.linalg.slogdet(free.conj().T @ M @ free)[1] for M in (covariance, symmetric))
    if covariance.dtype.kind == "c":
        a, b = dof - np.arange(1.0, n), np.arange(1, n) / 2
    else:  # Wilks's test that the even and the odd part are independent
        basis = split_space(None, J)[1]
        even = round((n + np.vdot(basis, basis[::-1]).real) / 2)
        a, b = (dof - even - np.arange(n - even)) / 2, np.full(n - even, even / 2)
    if not b.any() or not np.isfinite(theirs):
        return False
    s = np.linspace(0.01, 0.99, 99) * a.min()
    bound = (betaln(a - s[:, None], b) - betaln(a, b)).sum(axis=1) + s * (own - theirs)
    return bool(bound.min() < np.log(CHANCE))


def _outside(covariance: Array, J: Array) -> Array:
    """Return a basis of the filters that null ``J``, scaled to the channels' own sizes."""
    size = np.sqrt(np.abs(np.diag(covariance)))[:, None]
    size = np.where(np.isfinite(size) & (size > 0), size, 1)
    return split_space(None, J / size)[1] / size
