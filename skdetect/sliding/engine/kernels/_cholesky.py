"""Cholesky factors of eight matrices at once, one in each lane, and whitening by them.

A matrix is a lower triangle of packs, row after row. Its factor takes its place but for the
diagonal, which stays, and ``factors`` gets the reciprocals of the factor's own diagonal.
"""

from typing import Any, NamedTuple

from .tracing import Buffer, Value, Variable, kernel, loop, sums_at_once, when
from .tracing.functions import clip, minimum, pack, sqrt


class Factored(NamedTuple):
    """The result of `cholesky` on ``n`` channels. ``first`` is 1 if channel 0 is constant."""

    matrix: Any
    factors: Any
    first: Any
    n: Any


def triangle(n: Any) -> Any:
    """Return the entries in a triangle of n rows."""
    return n * (n + 1) // 2


def row(matrix: Buffer, i: Any) -> Buffer:
    return matrix[triangle(i) :]


def clear(matrix: Buffer, n: Value) -> None:
    for k in loop(triangle(n)):
        matrix[k] = 0.0


def energy(vector: Buffer, start: Any, stop: Any) -> Value:
    total = Variable(pack(0.0))
    for k in loop(start, stop):
        total += vector[k].energy()
    return total.now()


def _eliminate(
    matrix: Buffer, j: Value, factor: Value, rows: list[Buffer], out: list[Buffer]
) -> None:
    """Finish column ``j`` of some rows, which may repeat, in ``out``."""
    pivot_row, totals = row(matrix, j), [Variable(each[j]) for each in rows]
    for k in loop(j):
        known = pivot_row[k].conj()
        for total, each in zip(totals, out, strict=True):
            total -= each[k] * known
    for total, each in zip(totals, out, strict=True):
        each[j] = total * factor


@kernel
def cholesky(matrix: Buffer, factors: Buffer, n: Value, loss: Buffer) -> None:
    """Factor in place, and whiten the vector that follows as row ``n``.

    Each diagonal entry over its pivot is added to ``loss``: rounding errors grow by that much.
    A few rows are finished at a time, so that they stay in the first-level cache.
    """
    for i in loop(0, n, together := min(sums_at_once(matrix), 4)):
        for j in loop(minimum(i + together, n)):
            with when(j >= i):
                diagonal = row(matrix, j)[j].real
                factors[j] = factor = 1 / sqrt(diagonal - energy(row(matrix, j), 0, j))
                loss[0] += diagonal * factor * factor
            rows = [row(matrix, clip(i + 1 + k, j + 1, n)) for k in range(together)]
            _eliminate(matrix, j, factors[j], rows, rows)


@kernel
def whiten_four(matrix: Buffer, factors: Buffer, n: Value, vectors: Buffer, out: Buffer) -> None:
    together = min(sums_at_once(matrix), 4)
    for j in loop(n):
        for first in range(0, 4, together):
            some = range(first, first + together)
            _eliminate(matrix, j, factors[j], [vectors[k] for k in some], [out[k] for k in some])
