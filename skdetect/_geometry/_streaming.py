"""The invariants of many snapshots under one whitener, a cache-sized block at a time."""

from collections.abc import Iterator

import numpy as np

from .._typing import Array
from .._validation._arrays import check_finite, to_field

_BLOCK_BYTES = 2**18
_GROUP_ROWS = 2**14


def stream_invariants(
    X: Array, mean: Array | None, whitener: Array, signal_rank: int
) -> Iterator[tuple[slice, Array, Array]]:
    """Yield ``(rows, m1, m2)`` for successive rows of ``X``.

    NaN and inf in ``X`` reach the result, so they are looked for there, at no extra pass.
    """
    field = "complex" if whitener.dtype.kind == "c" else "real"
    n, parts = whitener.shape[1], 1 + (field == "complex")
    in_signal = np.repeat(np.arange(n) >= n - signal_rank, parts)
    selector = np.array([in_signal, ~in_signal], float).T.copy()
    size = max(256, _BLOCK_BYTES // whitener[0].nbytes)
    white = np.empty((min(size, len(X)), n), whitener.dtype)
    for first in range(0, len(X), _GROUP_ROWS):
        group = X[first : first + _GROUP_ROWS]
        energies = np.empty((len(group), 2))
        with np.errstate(over="ignore", invalid="ignore"):
            for start in range(0, len(group), size):
                block = to_field(group[start : start + size], field)
                out = white[: len(block)]
                np.matmul(block if mean is None else block - mean, whitener, out=out)
                squares = np.square(out.view(float), out=out.view(float))
                np.matmul(squares, selector, out=energies[start : start + size])
        if not energies.max() < 1e300:
            check_finite(group, first_row=first)
            raise ValueError(
                "X is over 1e150 times larger than the secondary data, and its energy overflows. "
                "Give both in the same unit."
            )
        yield slice(first, first + len(group)), energies[:, 0], energies[:, 1]
