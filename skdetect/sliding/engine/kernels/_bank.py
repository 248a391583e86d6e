"""From a factored scatter matrix S and a whitened snapshot to each member's m1 and m2.

In general each member's basis is whitened by triangular solves. Many members of rank one, which are
beams, go a quicker way: a beam's whitened energy is linear in the inverse of S, so it costs one
real product with the beam's outer product.

With ``volumes``, both ways find only the determinant of each whitened basis's inner products.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ...._typing import Array
from ._cholesky import Factored, energy, row, whiten_four
from .tracing import Buffer, Value, Variable, kernel, loop, sums_at_once
from .tracing.functions import any_lane, clip, maximum, pack, sqrt, where

TOGETHER = 8  # beams in a group of a table: the most that `sums_at_once` gives
# Beams give m2 as a difference. If that magnifies rounding errors by more, the solves take over.
MOST_GROWTH = 1e5


class BeamTables(NamedTuple):
    """The coefficients that `by_beams` applies, each ``(groups, inputs, TOGETHER)``."""

    terms: Any  # from the inverse's triangle to a few terms; empty if that saves no work
    energies: Any  # from those terms, or else from the triangle, to each beam's whitened energy
    amplitudes: Any  # from the snapshot times the inverse to each beam's amplitude

    @classmethod
    def of(cls, beams: Array, for_few_cells: bool) -> "BeamTables":
        """Return the coefficients for rows of unit length. Few cells do not repay finding terms."""
        i, j = np.nonzero(np.tri(beams.shape[1], dtype=bool))
        outer = np.ascontiguousarray(beams[:, i].conj() * beams[:, j] * (2 - (i == j))).view(float)
        terms = outer[:0]
        if not for_few_cells:  # the outer products of a regular array span only 2n - 1 dimensions
            basis, factor, _ = linalg.qr(
                outer.T, mode="economic", pivoting=True, check_finite=False
            )
            terms = basis.T[: np.sum(np.abs(factor.diagonal()) > 10 * np.finfo(float).eps)]
        saves = 0 < len(terms) * sum(outer.shape) < outer.size
        terms, energies = (terms, outer @ terms.T) if saves else (terms[:0], outer)
        tables = filled(terms), filled(energies), filled(beams.conj())
        return cls(*(t.reshape(-1, TOGETHER, t.shape[1]).swapaxes(1, 2).copy() for t in tables))


def filled(rows: Array) -> Array:
    """Repeat the last row until the rows make whole groups."""
    return rows[np.minimum(np.arange(len(rows) + -len(rows) % TOGETHER), len(rows) - 1)]


def _project_out(to: Buffer, vector: Buffer, unit: Buffer, S: Factored) -> Value:
    """Remove a unit vector's part from another vector, and return that part's amplitude."""
    amplitude = Variable(to.zero)
    for k in loop(S.first, S.n):
        amplitude += vector[k] * unit[k].conj()
    for k in loop(S.first, S.n):
        to[k] = vector[k] - amplitude * unit[k]
    return amplitude


@kernel
def by_solves(
    S: Factored, signals: Buffer, count: Value, find: str, spare: Buffer, out: Buffer
) -> None:
    """Split the snapshot by modified Gram-Schmidt. ``find`` is "energy", "signed" or "volumes"."""
    rank, residual, basis = signals.shape[1], spare[0], spare[1:]
    for start in loop(0, count, 4):
        for q in loop(rank):
            for k in loop(S.n):
                for each in range(4):
                    basis[4 * q + each, k] = signals[start + each, q, k]
            whiten_four(S.matrix, S.factors, S.n, basis[4 * q :], basis[4 * q :])
        for member in loop(clip(count - start, 0, 4)):
            m1 = Variable(pack(1.0 if find == "volumes" else 0.0))
            for q in loop(rank):
                vector = basis[4 * q + member]
                for earlier in loop(q):
                    _project_out(vector, vector, basis[4 * earlier + member], S)
                factor = 1 / sqrt(size := energy(vector, S.first, S.n))
                for k in loop(S.first, S.n):
                    vector[k] *= factor
                if find == "volumes":
                    m1.set(m1 * size)
                else:
                    left = residual.or_else(q > 0, row(S.matrix, S.n))
                    part = _project_out(residual, left, vector, S)
                    m1 += part * abs(part) if find == "signed" else part.energy()
            out[start + member, 0] = m1
            if find != "volumes":  # a signal that fills the space leaves exactly nothing
                stop = where(rank < S.n - S.first, S.n, 0)
                out[start + member, 1] = energy(residual, S.first, stop)


def _invert(S: Factored, units: Buffer, out: Buffer) -> Value:
    """Put the triangle of S's inverse in ``out``, and then the snapshot times that inverse.

    Return the condition number of S, to within a factor of n.
    """
    n, factors, white = S.n - S.first, S.factors[S.first :], row(S.matrix, S.n)[S.first :]
    for j in loop(n):  # whiten each unit vector
        units[j, j], own = factors[j], row(S.matrix, S.first + j)[S.first :]
        for i in loop(j):
            total = Variable(out.zero)
            for k in loop(i, j):
                total -= units[i, k] * own[k].conj()
            units[i, j] = total * factors[j]

    def inner(vector: Buffer, i: Value, other: Buffer) -> Value:
        total = Variable(out.zero)
        for k in loop(i, n):
            total += vector[k] * other[k].conj()
        return total

    trace, of_inverse = Variable(pack(0.0)), Variable(pack(0.0))
    for i in loop(n):
        for j in loop(i + 1):
            row(out, i)[j] = inner(units[i], i, units[j])
        row(out, n)[i] = inner(white, i, units[i])
        trace += row(S.matrix, S.first + i)[S.first + i].real
        of_inverse += row(out, i)[i].real
    return trace * of_inverse / n


def _combine(table: Buffer, inputs: Buffer) -> Iterator[tuple[Value, Value]]:
    """Yield the number of each combination of the inputs, and its value."""
    together = sums_at_once(inputs)
    for first in loop(0, table.shape[0] * TOGETHER, together):
        own, totals = table[first // TOGETHER], [Variable(inputs.zero) for _ in range(together)]
        for k in loop(own.shape[0]):
            for each, total in enumerate(totals):
                total += inputs[k] * own[k, first % TOGETHER + each]
        yield from ((first + each, total) for each, total in enumerate(totals))


@kernel
def by_beams(
    S: Factored, beams: BeamTables, find: str, spare: Buffer, inverse: Buffer, out: Buffer
) -> Value:
    """Do the work of `by_solves`, and return 1 if that must do it again for more digits."""
    growth, n = Variable(_invert(S, spare, inverse)), S.n - S.first
    terms, entries = row(inverse, n + 1).as_packs(), inverse.as_packs()
    for number, term in _combine(beams.terms, entries):
        terms[number] = term
    terms = terms.or_else(beams.terms.shape[0] > 0, entries)
    for beam, size in _combine(beams.energies, terms):
        out[beam, 0] = size
    if find != "volumes":
        total, most = energy(row(S.matrix, S.n), S.first, S.n), Variable(pack(0.0))
        for beam, amplitude in _combine(beams.amplitudes, row(inverse, n)):
            out[beam, 0] = m1 = amplitude.energy() / out[beam, 0]
            out[beam, 1] = total - m1
            most.set(maximum(most, m1))
        growth.set(growth * abs(total / (total - most)))
    return where(any_lane(growth > MOST_GROWTH), 1, 0)
