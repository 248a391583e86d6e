"""The invariants of many snapshots under one whitener, a cache-sized block at a time."""

from collections.abc import Iterator

import numpy as np

from .._typing import Array
from .._validation._arrays import check_finite, field_of, to_field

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
