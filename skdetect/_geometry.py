"""Whitened snapshots in, the maximal invariant (m1, m2) out."""

from collections.abc import Iterator

import numpy as np

from ._numerics import energy, orthonormal_rows
from ._typing import Array
from ._validation import check_finite, field_of, to_field

_BLOCK_BYTES = 2**20


def stream_invariants(
    X: Array, mean: Array | None, whitener: Array, signal_rank: int, signed: bool = False
) -> Iterator[tuple[slice, Array, Array]]:
    """Yield ``(rows, m1, m2)`` for successive rows of ``X``; the next block overwrites them.

    NaN and inf in ``X`` reach the result, so they are looked for there, at no extra pass. If
    ``signed``, ``m1`` has the sign of the last whitened channel.
    """
    field = field_of(whitener)
    n = whitener.shape[1]
    in_signal = np.repeat(np.arange(n) >= n - signal_rank, 2 if field == "complex" else 1)
    selector = np.column_stack([in_signal, ~in_signal]).astype(float)  # sums short rows fastest
    size = min(max(1024, _BLOCK_BYTES // whitener[0].nbytes), len(X))
    white, sums = np.empty((size, n), whitener.dtype), np.empty((size, 2))
    for first in range(0, len(X), size):
        block = to_field(X[first : first + size], field)
        with np.errstate(over="ignore", invalid="ignore"):
            centred = block if mean is None else block - mean
            parts = np.matmul(centred, whitener, out=white[: len(block)]).view(float)
            signs = np.sign(parts[:, -1]) if signed else None
            energies = np.matmul(np.square(parts, out=parts), selector, out=sums[: len(block)])
        if not energies.max() < 1e300:
            check_finite(block, first_row=first)
            raise ValueError(
                "X is over 1e150 times larger than the secondary data, and its energy overflows. "
                "Give both in the same unit."
            )
        m1 = energies[:, 0] if signs is None else signs * energies[:, 0]
        yield slice(first, first + len(block)), m1, energies[:, 1]


def project(X: Array, mean: Array | None, weights: Array) -> Array:
    """Return ``(X - mean) @ weights``, in blocks."""
    check_finite(X)
    size = max(1024, _BLOCK_BYTES // weights[:, 0].nbytes)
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
