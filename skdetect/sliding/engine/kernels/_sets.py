"""Whitening many small sets of snapshots, one in each lane, each by some of its own cells."""

import numpy as np

from ...._typing import Array
from . import LANES
from ._cholesky import cholesky, clear, energy, row, triangle, whiten_four
from ._snapshots import Source, add_outer_products, load
from .tracing import Buffer, Memory, Value, kernel, loop, when
from .tracing.functions import minimum, pack, where

_MEMORY = Memory()


def whiten_sets(
    source: Source, first: int, cells: Array, kept: Array, ridge: float, huge: float
) -> tuple[Array, Array]:
    """Return the energies of ``(sets, cells)`` under the ``kept`` ones' sums, and the whiteners.

    ``first`` is 1 for an unknown mean, and else 0. Each sum's diagonal is raised by the share
    ``ridge``. A snapshot whose own energy is ``huge`` stays out of it.
    """
    (made, N), count, dtype = source.rotation.shape, cells.shape[1], source.rotation.dtype
    n = first + made
    shapes = {"raw": (N,), "all": (count + n + 3, n), "four": (5, n), "S": (triangle(n + 1),)}
    packs = tuple(_MEMORY.packs(name, *shape, dtype=dtype) for name, shape in shapes.items())
    work = *packs, _MEMORY.packs("factors", n + 1), np.empty((count, LANES), np.intp), np.arange(8)
    found = np.empty(cells.shape), np.empty((len(cells), n, n), dtype)
    _by_lanes(source, first, (ridge, huge), cells, kept, work, *found)
    return found


@kernel
def _by_lanes(
    source: Source,
    first: Value,
    limits: tuple[Value, Value],
    cells: Buffer,
    kept: Buffer,
    work: tuple[Buffer, ...],
    energies: Buffer,
    whiteners: Buffer,
) -> None:
    (raw, snapshots, four, S, factors, indices, order), (ridge, huge) = work, limits
    (n_sets, count), n = cells.shape, snapshots.shape[1]
    units = snapshots[count:]  # whitening them gives the rows of the whitener
    for i in loop(n):
        four[4, i] = 0.0
        for j in loop(n):
            units[i, j] = i == j
    for start in loop(0, n_sets, LANES):
        sets = [minimum(start + lane, n_sets - 1) for lane in range(LANES)]
        for k in loop(count):
            for lane, own in enumerate(sets):
                indices[k, lane] = cells[own, k]
        load(source, indices, count, raw, snapshots)
        clear(S, n + 1)
        for k in loop(0, count, 4):
            for each in loop(some := minimum(count - k, 4)):
                x = snapshots[k + each]
                used = (pack([kept[own, k + each] for own in sets]) > 0) & (energy(x, 0, n) < huge)
                for i in loop(n):
                    four[each, i] = where(used, x[i], 0.0)
            add_outer_products(S, S, four, order, some)
        for i in loop(n):
            power = row(S, i)[i].real
            row(S, i)[i] = where(power > 0, power * (1 + ridge), 1.0)
        cholesky(S, factors, n, factors[n:])
        for k in loop(0, count, 4):
            whiten_four(S, factors, n, snapshots[k:], four)
            for each in loop(minimum(count - k, 4)):
                found = energy(four[each], first, n)
                for lane, own in enumerate(sets):
                    energies[own, k + each] = found.lane(lane)
        for i in loop(n):
            with when(i % 4 == 0):
                whiten_four(S, factors, n, units[i:], four)
            for j in loop(n):
                for lane, own in enumerate(sets):
                    whiteners[own, i, j] = four[i % 4].lane(lane)[j]
