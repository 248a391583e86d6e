"""Random draws: real or complex Gaussian ones of unit variance, and quasi-random ones for tails."""

import numpy as np
from scipy.special import expit
from scipy.stats import qmc

from .._typing import Array
from ._blas import LARGE

REPLICATES = 16  # enough for their spread to give the standard error within a fifth


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], field: str) -> Array:
    """Draw independent values."""
    if field == "real":
        return rng.standard_normal(shape)
    return rng.normal(scale=np.sqrt(0.5), size=(*shape[:-1], 2 * shape[-1])).view(complex)


def unit_vectors(vectors: Array) -> Array:
    """Scale the last axis to unit length, which makes a Gaussian draw uniform on the sphere."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def wishart_factor(rng: np.random.Generator, size: int, rows: int, n: int, field: str) -> Array:
    """Draw the triangular factors of ``size`` Gaussian ``(rows, n)`` matrices (Bartlett)."""
    half, places = 0.5 if field == "real" else 1.0, np.arange(min(rows, n))
    if n < LARGE:
        factor = np.triu(gaussian(rng, (size, len(places), n), field))
    else:  # drawing only the upper triangle halves the work
        above = np.broadcast_to(places[:, None] < np.arange(n), (size, len(places), n))
        draws = gaussian(rng, (size * int(above[:1].sum()),), field)
        factor = np.zeros(above.shape, draws.dtype)
        factor[above] = draws
    squares = rng.gamma(half * (rows - places), 1 / half, (size, len(places)))
    factor[:, places, places] = np.sqrt(squares)
    return factor


def sobol(dimensions: int, n_points: int, rng: np.random.Generator) -> Array:
    """Return uniforms ``(dimensions, REPLICATES, points)``; the replicates are independent."""
    engines = (qmc.Sobol(dimensions, seed=rng) for _ in range(REPLICATES))
    points = np.array([engine.random(n_points) for engine in engines])
    return np.moveaxis(points + 2.0**-31, -1, 0)


def widen(uniform: Array, low: float = -34.0, high: float = 34.0) -> tuple[Array, Array]:
    """Turn uniforms into log odds that visit the far tails often, with their importance weights."""
    first, last = np.arcsinh(low), np.arcsinh(high)
    angle = first + (last - first) * uniform
    odds = np.sinh(angle)
    return odds, expit(odds) * expit(-odds) * np.cosh(angle) * (last - first)


def weighted_levels(values: Array, weights: Array, log_odds: Array) -> Array:
    """Return the distinct values that a weighted sample exceeds with about the given log odds."""
    order = np.argsort(-values, axis=None)
    tail = np.cumsum(weights.ravel()[order])
    index = np.searchsorted(tail, tail[-1] * expit(-log_odds)).clip(1, len(order) - 1)
    return np.unique(values.ravel()[order[index]])
