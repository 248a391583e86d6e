"""Whitened snapshots in, the maximal invariant (m1, m2) out."""

from collections.abc import Iterator

import numpy as np

from ._numerics import energy
from ._typing import Array
from ._validation import check_finite, field_of, to_field

_BLOCK_BYTES = 2**20


def stream_invariants(
    X: Array, mean: Array | None, whitener: Array, signal_rank: int
) -> Iterator[tuple[slice, Array, Array]]:
    """Yield ``(rows, m1, m2)`` for successive rows of ``X``; the next block overwrites them.

    NaN and inf in ``X`` reach the result, so they are looked for there, at no extra pass.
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
            energies = np.matmul(np.square(parts, out=parts), selector, out=sums[: len(block)])
        if not energies.max() < 1e300:
            check_finite(block, first_row=first)
            raise ValueError(
                "X is over 1e150 times larger than the secondary data, and its energy overflows. "
                "Give both in the same unit."
            )
        yield slice(first, first + len(block)), energies[:, 0], energies[:, 1]


def bank_invariants(white: Array, signals: Array) -> tuple[Array, Array]:
    """Split whitened snapshots ``(..., n)`` by each of a bank of subspaces ``(..., B, r, n)``."""
    residual = np.broadcast_to(white[..., None, :], signals[..., 0, :].shape)
    m1 = np.zeros(residual.shape[:-1])
    done: list[Array] = []
    for vector in np.moveaxis(signals, -2, 0):  # modified Gram-Schmidt
        for earlier in done:
            vector = vector - earlier * np.vecdot(earlier, vector)[..., None]
        vector = vector / np.sqrt(energy(vector))[..., None]
        amplitude = np.vecdot(vector, residual)
        residual = residual - vector * amplitude[..., None]
        m1 += np.abs(amplitude) ** 2
        done.append(vector)
    return m1, energy(residual) * (signals.shape[-2] < signals.shape[-1])
