"""Whitened snapshots in, the maximal invariant (m1, m2) out."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import rq

from ._numerics import LARGE, energy, hermitian, invert, orthonormal_rows, times_upper, triangular
from ._typing import Array
from ._validation import MAX_STATISTIC, check_finite, field_of, to_field

_BLOCK_BYTES = 2**20
_OVERFLOW = (
    "X is over 1e150 times larger than the secondary data, and its energy overflows. Give both in "
    "the same unit."
)


def stream_invariants(
    X: Array, mean: Array | None, whitener: Array, signal_rank: int, signed: bool = False
) -> Iterator[tuple[slice, Array, Array]]:
    """Yield ``(rows, m1, m2)`` for successive rows of ``X``; the next block overwrites them.

    NaN and inf in ``X`` reach the result, so they are looked for there, at no extra pass. If
    ``signed``, ``m1`` has the sign of the last whitened channel.
    """
    field, (N, n) = field_of(whitener), whitener.shape
    large = n >= 2 * LARGE and len(X) > 8 * N
    size = min(3 * N if large else max(1024, _BLOCK_BYTES // whitener[0].nbytes), len(X))
    split = (_by_triangle if large else _by_product)(whitener, signal_rank, size, signed)
    for first in range(0, len(X), size):
        block = to_field(X[first : first + size], field)
        with np.errstate(over="ignore", invalid="ignore"):
            energies, signs = split(block, mean)
        if not energies.max() < 1e300:
            check_finite(block, first_row=first)
            raise ValueError(_OVERFLOW)
        m1 = energies[:, 0] if signs is None else signs * energies[:, 0]
        yield slice(first, first + len(block)), m1, energies[:, 1]


Split = Callable[[Array, Array | None], tuple[Array, Array | None]]  # (m1, m2) as columns; signs


def _by_product(whitener: Array, rank: int, size: int, signed: bool) -> Split:
    n = whitener.shape[1]
    in_signal = np.repeat(np.arange(n) >= n - rank, whitener.itemsize // 8)
    selector = np.column_stack([in_signal, ~in_signal]).astype(float)  # sums short rows fastest
    white, sums = np.empty((size, n), whitener.dtype), np.empty((size, 2))

    def split(block: Array, mean: Array | None) -> tuple[Array, Array | None]:
        centred = block if mean is None else block - mean
        parts = np.matmul(centred, whitener, out=white[: len(block)]).view(float)
        signs = np.sign(parts[:, -1]) if signed else None
        return np.matmul(np.square(parts, out=parts), selector, out=sums[: len(block)]), signs

    return split


def _by_triangle(whitener: Array, rank: int, size: int, signed: bool) -> Split:
    """Turn the larger of the two groups of columns into a triangle, which takes half the work."""
    (N, n), wide = whitener.shape, int(2 * rank <= whitener.shape[1])
    groups = whitener[:, n - rank :], whitener[:, : n - rank]
    upper, narrow = np.zeros((N, N), whitener.dtype), np.ascontiguousarray(groups[1 - wide])
    first = N - groups[wide].shape[1]
    is_upper = not np.tril(groups[wide], -first - 1).any()
    upper[:, first:] = groups[wide] if is_upper else rq(groups[wide], mode="r", check_finite=False)
    work, sums = np.empty((size, N), whitener.dtype), np.empty((size, 2))

    def split(block: Array, mean: Array | None) -> tuple[Array, Array | None]:
        centred = np.subtract(block, 0 if mean is None else mean, out=work[: len(block)])
        few, energies = centred @ narrow, sums[: len(block)]
        energies[:, 1 - wide], energies[:, wide] = energy(few), energy(times_upper(centred, upper))
        return energies, np.sign(few[:, -1]) if signed else None

    return split


def project(X: Array, mean: Array | None, weights: Array) -> Array:
    """Return ``(X - mean) @ weights``, in blocks."""
    check_finite(X)
    size = max(1024, _BLOCK_BYTES // weights[:, 0].nbytes) * X.shape[-1] // X[0].size or 1
    blocks = (to_field(X[k : k + size], field_of(weights)) for k in range(0, len(X), size))
    return np.concatenate([(each if mean is None else each - mean) @ weights for each in blocks])


def bank_invariants(white: Array, signals: Array, signed: bool = False) -> tuple[Array, Array]:
    """Split whitened snapshots ``(..., n)`` by each of a bank of subspaces ``(..., B, r, n)``.

    If ``signed``, ``m1`` has the sign of the real amplitude.
    """
    residual, m1 = white[..., None, :], np.zeros(())
    for vector in np.moveaxis(orthonormal_rows(signals), -2, 0):
        amplitude = np.vecdot(vector, residual)
        residual = residual - vector * amplitude[..., None]
        m1 = m1 + np.abs(amplitude) * (amplitude if signed else np.abs(amplitude))
    return m1, energy(residual) * (signals.shape[-2] < signals.shape[-1])


def stream_looks(
    X: Array, mean: Array | None, whitener: Array, signal_rank: int, n_secondary: int
) -> Iterator[tuple[slice, Array, Array]]:
    """Yield ``(rows, statistic, 0)`` for successive samples of ``X``, ``(n_samples, P, N)``."""
    _, P, N = X.shape
    size = max(1, _BLOCK_BYTES // (P * N * whitener.itemsize))
    for first in range(0, len(X), size):
        block = to_field(X[first : first + size], field_of(whitener))
        with np.errstate(over="ignore", invalid="ignore"):
            white = (block if mean is None else block - mean).reshape(-1, N) @ whitener
            if not energy(white).max() < 1e300:
                check_finite(block, first_row=first)
                raise ValueError(_OVERFLOW)
        white = white.reshape(len(block), P, -1)
        white = white if mean is None else decorrelate_looks(white, n_secondary)
        yield slice(first, first + len(block)), look_statistic(white, signal_rank), np.zeros(())


def decorrelate_looks(white: Array, K: int) -> Array:
    """Make looks ``(..., P, n)`` independent again, once the mean of K rows was taken from all.

    They share that mean's error, so their covariance is ``I + ones / K``. The whitener
    has scaled them by the root of ``K / (K + 1)``, which is right for one look alone.
    """
    common = 1 - np.sqrt(K / (K + white.shape[-2]))
    return (white - common * white.mean(axis=-2, keepdims=True)) * np.sqrt((K + 1) / K)


def look_statistic(white: Array, rank: int) -> Array:
    """Return ``det(I + W W^H) / det(I + W3 W3^H) - 1`` for whitened looks ``(..., P, n)``."""
    P, n = white.shape[-2:]
    # Only each part's P x P product counts, so neither needs more than P columns.
    rest, signal = (
        hermitian(triangular(hermitian(part))) if part.shape[-1] > P else part
        for part in (white[..., : n - rank], white[..., n - rank :])
    )
    factor = _with_identity(np.concatenate([rest, signal], axis=-1))
    return _excess(np.diagonal(factor, axis1=-2, axis2=-1)[..., rest.shape[-1] :])


def bank_look_statistic(white: Array, signals: Array) -> Array:
    """Return `look_statistic` for each of a bank of subspaces ``(..., B, r, n)``.

    With orthonormal rows Q, the ratio is ``1 / det(Q (I + W^H W)^-1 Q^H)``: one factor serves all.
    """
    with np.errstate(divide="ignore", invalid="ignore"):  # NaN marks a singular training set
        rows = (
            orthonormal_rows(signals) @ invert(_with_identity(white), np.zeros(()))[..., None, :, :]
        )
        return _excess(1 / np.abs(np.vecdot(orthonormal_rows(rows), rows)))


def _with_identity(W: Array) -> Array:
    """Return the triangular factor of ``I + W^H W``, which is never formed."""
    n = W.shape[-1]
    return triangular(np.concatenate([W, np.broadcast_to(np.eye(n), (*W.shape[:-2], n, n))], -2))


def _excess(pivots: Array) -> Array:
    """Return the product of the pivots' squares, less 1."""
    logs = 2 * np.log(np.abs(pivots)).sum(axis=-1)
    return np.minimum(np.expm1(np.clip(logs, 0, 700)), MAX_STATISTIC)
