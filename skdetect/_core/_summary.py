"""Many training rows, summarised by a triangular factor in memory that does not grow with K.

It is found from the scatter matrix, which is several times quicker than QR. Forming that squares
the condition number, so QR takes over where too many digits would be lost.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._numerics import (
    batch_size,
    gram,
    sound_factor,
    triangular,
)
from .._typing import Array
from .._validation import dtype_of, to_field


class Summary(NamedTuple):
    """Sets of snapshots, each as at most N triangular ones with its scatter about its mean."""

    rows: Array
    mean: Array | None
    n_rows: int


def summarise(X: Array, field: str, centred: bool) -> Summary:
    """Reduce rows to a triangular factor, a block at a time; it is not finite if they are not."""
    (K, N), dtype = X.shape, np.dtype(dtype_of(field))
    size = batch_size(N * dtype.itemsize / 2, 3 * N)
    shift = None if centred else to_field(X[:: 1 + K // 64], field).mean(axis=0)
    # With an unknown mean, a constant last channel gives the sums.
    work = np.ones((0, N) if centred else (min(size, K), N + 1), dtype)

    def blocks() -> Iterator[Array]:
        for start in range(0, K, size):
            block = to_field(X[start : start + size], field)
            if shift is not None:
                np.subtract(block, shift, out=work[: len(block), :N])
            yield np.ascontiguousarray(block) if shift is None else work[: len(block)]

    with np.errstate(all="ignore"):
        sums = np.zeros((work.shape[1],) * 2, dtype)
        for block in blocks():
            sums = gram(block, sums)
        scatter, total = sums[:N, :N], np.zeros(N) if centred else sums[:N, N].conj()
        powers = np.diagonal(scatter).real.copy()
        mean = None if shift is None else shift + total / K
        if found := sound_factor(scatter - np.outer(total.conj(), total / K), powers):
            return Summary(found[0], mean, K)
        factor = np.empty((0, N), dtype)
        for block in blocks():
            factor = triangular(np.vstack([factor, block[:, :N] - total / K]))
    return Summary(factor, mean, K)
