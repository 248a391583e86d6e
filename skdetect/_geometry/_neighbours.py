"""The correlation of neighbouring snapshots, measured so that a strong target counts only once."""

from collections.abc import Callable

import numpy as np

from .._typing import Array
from ._factors import invert, triangular
from ._whitening import energy

TOLERATED = 0.1  # a lower correlation between neighbours moves Pfa by a few percent


def directions(Y: Array) -> Array:
    """Scale snapshots to unit length; one that is zero or not finite becomes zero."""
    with np.errstate(invalid="ignore", over="ignore"):
        length = np.sqrt(energy(Y))[:, None]
    sound = np.isfinite(length) & (length > 0)
    return np.where(sound, Y, 0) / np.where(sound, length, 1)


def robust_whitener(Y: Array) -> Array:
    """Whiten by the snapshots' directions, so that neither clutter nor a few targets dominate.

    The result is upper triangular, and the identity if the snapshots cannot determine it.
    """
    n = Y.shape[1]
    if len(Y) < 2 * n:
        return np.eye(n)
    inverse = invert(triangular(directions(Y[:: 1 + len(Y) // max(16 * n, 256)])), np.array(1e-9))
    return np.eye(n) if np.isnan(inverse).any() else inverse


def correlation(first: Array, second: Array) -> float:
    """Return the correlation of paired directions; 0 unless it is five standard errors from 0."""
    products = np.vecdot(first, second)
    pairs = np.count_nonzero(products)
    if pairs < 2:
        return 0.0
    total = abs(products.sum())
    return float(total / pairs) if total > 5 * np.linalg.norm(products) else 0.0


def decorrelating_step(at_lag: Callable[[int], float], largest: int) -> int | None:
    """Return the least step, up to ``largest``, at which neighbours are uncorrelated."""
    return next((step for step in range(1, largest + 1) if at_lag(step) < TOLERATED), None)
