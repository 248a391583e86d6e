"""Factoring through the scatter matrix, which is several times quicker than QR.

Forming it squares the condition number, so each use judges the digits lost, and falls back on QR.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._numerics import (
    MOST_LOSS,
    cholesky,
    column_energy,
    energy,
    gram,
    quick_factor,
    sound_factor,
    times_upper,
    triangular,
    turned,
    upper_inverse,
)
from .._typing import Array
from .._validation import dtype_of, to_field

_MOST_PIVOT_LOSS = 1e7  # pivots show less of the loss than the inverse does
_BLOCK_BYTES = 2**19


class Summary(NamedTuple):
    """Sets of snapshots, each as at most N triangular ones with its scatter about its mean."""

    rows: Array
    mean: Array | None
    n_rows: int


def quick_whitener(Z: Array, known: Array, t: int, is_factor: bool) -> Array | None:
    """Return the whitener of one training set, or None if it needs QR.

    ``known`` has the ``t`` interference vectors and then the signal's as its rows.
    """
    with np.errstate(all="ignore"):
        if is_factor:
            inverse = upper_inverse(Z)
            if not energy(inverse) @ column_energy(Z) < MOST_LOSS:
                return None
        elif found := quick_factor(Z):
            inverse = found[1]
        else:
            return None
    return _split(inverse, known @ inverse, t)


def quick_white(Z: Array, X: Array, known: Array, t: int) -> Array | None:
    """Whiten a few snapshots by one training set, with no inverse; None if it may lose digits."""
    with np.errstate(all="ignore"):
        powers = np.diagonal(scatter := gram(Z)).real
        if not 1e-280 < powers.min() <= powers.max() < 1e300:
            return None
        if (factor := cholesky(scatter)) is None:
            return None
        if not np.sum(powers / np.diagonal(factor).real ** 2) < _MOST_PIVOT_LOSS:
            return None
    white = times_upper(np.vstack([known, X]), factor, solve=True)
    return _split(white[len(known) :], white[: len(known)], t)


def _split(white: Array, known: Array, t: int) -> Array:
    """Turn whitened rows so that they lose the interference, and end with the signal."""
    if not len(known):
        return white
    white = turned(white, known)
    return np.hstack([white[:, len(known) :], white[:, t : len(known)]])


def summarise(X: Array, field: str, centred: bool) -> Summary:
    """Reduce rows to a triangular factor, a block at a time; it is not finite if they are not."""
    (K, N), dtype = X.shape, np.dtype(dtype_of(field))
    size = max(_BLOCK_BYTES // (N * dtype.itemsize), 2 * N)
    shift = None if centred else to_field(X[:: 1 + K // 64], field).mean(axis=0)

    work = np.empty((min(size, K), N), dtype)

    def blocks() -> Iterator[Array]:
        for start in range(0, K, size):
            block = to_field(X[start : start + size], field)
            if shift is not None:
                block = np.subtract(block, shift, out=work[: len(block)])
            yield np.ascontiguousarray(block)

    with np.errstate(all="ignore"):
        scatter, total, ones = np.zeros((N, N), dtype), np.zeros(N, dtype), np.ones(size, dtype)
        for block in blocks():
            scatter = gram(block, scatter)
            total += 0 if centred else ones[: len(block)] @ block
        powers = np.diagonal(scatter).real.copy()
        mean = None if shift is None else shift + total / K
        if found := sound_factor(scatter - np.outer(total.conj(), total / K), powers):
            return Summary(found[0], mean, K)
        factor = np.empty((0, N), dtype)
        for block in blocks():
            factor = triangular(np.vstack([factor, block - total / K]))
    return Summary(factor, mean, K)
