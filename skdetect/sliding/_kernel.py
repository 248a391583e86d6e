"""The compiled scan: window sums without subtraction, then Cholesky, eight lines at a time.

Cells go in groups so short that no snapshot both enters and leaves the window within one. A cell's
scatter matrix is then the group's common core, plus the snapshots that are yet to leave (summed
backwards), plus those that have entered (summed forwards). So the work per cell does not grow with
K, and a huge or NaN snapshot touches only the sums of windows that hold it.

Matrices are lower triangles of packs, row after row. With an unknown mean, a constant first
channel is added: eliminating it centres the others.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

from .._typing import Array
from ._lanes import (
    add,
    add_energy,
    add_inner,
    add_product,
    inverse_root,
    load,
    put,
    real,
    scale,
    splat,
    store,
    subtract_inner,
    subtract_product,
)
from ._tiles import LANES, Plan

_GROUP_BYTES = 2**24
_njit: Any = partial(numba.njit, nogil=True, error_model="numpy")


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return _njit(cache=True)(function)
    except RuntimeError:  # no folder to cache in, as in a read-only install
        return _njit()(function)


# Without reference counting, passing an array to a helper costs nothing.
_helper = _njit(_nrt=False)


def kernel_invariants(
    data: Array,
    plan: Plan,
    rotation: Array,
    centre: Array | None,
    signal_rank: int,
    bank: Array | None,
    blank_zeros: bool,
) -> tuple[Array, Array, Array]:
    """Return ``m1``, ``m2`` and the Cholesky factor's loss of digits for a tile.

    ``data`` is ``(lines, rows, positions, N)`` and ``bank`` is ``(members, rank, n)``. The
    invariants are ``(lines, cells, members)`` and the loss ``(lines, cells)``.
    """
    lines, rows, positions, N = data.shape
    lead = int(centre is not None)
    n, cells, dtype = rotation.shape[1] + lead, len(plan.cells), data.dtype
    entries = n * (n + 1) // 2
    # Bank vectors get a zero in the constant channel, and come in fours.
    signals = np.zeros((0, signal_rank, n), dtype)
    if bank is not None:
        signals = np.pad(bank, ((0, -len(bank) % 4), (0, 0), (lead, 0)), mode="constant")
    members = 1 if bank is None else len(bank)
    group = int(
        min(plan.along.training + 1, max(2, _GROUP_BYTES // (entries * LANES * dtype.itemsize)))
    )

    guard_end, outer_end = plan.guard + 2 * plan.along.inner + 1, plan.outer + plan.along.width
    starts = np.array([plan.outer, plan.outer, guard_end])
    stops = np.array([outer_end, plan.guard, outer_end])
    whole = 2 * plan.across.training
    row_ranges = np.array([[0, whole], [whole, rows], [whole, rows]])

    blocks = -(-lines // LANES)
    results = np.empty((blocks, cells, 2 * members + 1, LANES))
    _scan(
        data,
        np.zeros(N, dtype) if centre is None else centre,
        np.ascontiguousarray(rotation.T),
        lead,
        blank_zeros,
        starts,
        stops,
        row_ranges,
        plan.under_test(np.arange(cells)),
        group,
        signal_rank,
        signals,
        members,
        _packs((rows * positions + 1) * n, dtype),
        _packs(N, dtype),
        _packs((group + 1) * entries, dtype),
        _packs(entries + n * (4 * signal_rank + 2 if bank is not None else 1), dtype),
        _packs(n, np.dtype(float)),
        np.empty(rows * plan.along.width + 2, np.intp),
        results.reshape(-1),
    )
    results = results.transpose(0, 3, 1, 2).reshape(blocks * LANES, cells, -1)[:lines]
    return results[..., :members], results[..., members:-1], results[..., -1]


def _packs(count: int, dtype: np.dtype) -> Array:
    """Allocate packs that start on a cache line."""
    raw = np.empty(count * LANES * dtype.itemsize + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + len(raw) - 64].view(dtype)


@_helper
def _gather(
    data: Array,
    first: int,
    centre: Array,
    rotation: Array,
    lead: int,
    blank_zeros: bool,
    raw: Array,
    snapshots: Array,
) -> None:
    """Put eight lines into lanes, rotated, and end them with a zero snapshot."""
    lines, rows, positions, N = data.shape
    free, zero = len(rotation), splat(data.dtype.type(0))
    at = 0
    for row in range(rows):
        for position in range(positions):
            for lane in range(LANES):
                line, blank = min(first + lane, lines - 1), blank_zeros
                for k in range(N):
                    value = data[line, row, position, k]
                    blank &= value == 0
                    put(raw, k, lane, value - centre[k])
                if blank:
                    put(raw, 0, lane, np.nan)
            if lead:
                store(snapshots, at, splat(data.dtype.type(1)))
                at += 1
            for i in range(0, free, 4):
                i1, i2, i3 = min(i + 1, free - 1), min(i + 2, free - 1), min(i + 3, free - 1)
                y0 = y1 = y2 = y3 = zero
                for k in range(N):
                    x = load(raw, k)
                    y0 = add_product(y0, x, splat(rotation[i, k]))
                    y1 = add_product(y1, x, splat(rotation[i1, k]))
                    y2 = add_product(y2, x, splat(rotation[i2, k]))
                    y3 = add_product(y3, x, splat(rotation[i3, k]))
                store(snapshots, at + i, y0)
                store(snapshots, at + i1, y1)
                store(snapshots, at + i2, y2)
                store(snapshots, at + i3, y3)
            at += free
    for i in range(free + lead):
        store(snapshots, at + i, zero)


@_helper
def _list(
    chosen: Array, starts: Array, i: int, stops: Array, j: int, row_ranges: Array, positions: int
) -> int:
    """List the snapshots from ``starts[:, i]`` to ``stops[:, j]``, and return how many."""
    count = 0
    for part in range(3):
        for row in range(row_ranges[part, 0], row_ranges[part, 1]):
            for position in range(starts[part, i], stops[part, j]):
                chosen[count] = row * positions + position
                count += 1
    return count


@_helper
def _accumulate(
    sums: Array, to: int, source: int, snapshots: Array, chosen: Array, count: int, n: int
) -> None:
    """Set the matrix at ``to`` to the one at ``source`` plus the chosen snapshots' scatter."""
    chosen[count] = chosen[count + 1] = len(snapshots) // (LANES * n) - 1  # the zero snapshot
    for pair in range(0, max(count, 1), 2):
        u, v, entry = chosen[pair] * n, chosen[pair + 1] * n, 0
        for i in range(n):
            ui, vi = load(snapshots, u + i), load(snapshots, v + i)
            for j in range(i + 1):
                total = add_inner(load(sums, source + entry), load(snapshots, u + j), ui)
                store(sums, to + entry, add_inner(total, load(snapshots, v + j), vi))
                entry += 1
        source = to


@_helper
def _eliminate(work: Array, j: int, a: int, b: int, c: int, d: int, factor: Any) -> None:
    """Finish column ``j`` of the four rows that start at ``a`` to ``d``; rows may repeat."""
    pivot_row = j * (j + 1) // 2
    xa, xb, xc, xd = load(work, a + j), load(work, b + j), load(work, c + j), load(work, d + j)
    for k in range(j):
        known = load(work, pivot_row + k)
        xa = subtract_inner(xa, load(work, a + k), known)
        xb = subtract_inner(xb, load(work, b + k), known)
        xc = subtract_inner(xc, load(work, c + k), known)
        xd = subtract_inner(xd, load(work, d + k), known)
    store(work, a + j, scale(xa, factor))
    store(work, b + j, scale(xb, factor))
    store(work, c + j, scale(xc, factor))
    store(work, d + j, scale(xd, factor))


@_helper
def _factor(work: Array, factors: Array, n: int) -> Any:
    """Cholesky in place, whitening row ``n`` on the way. Return the sum of diagonal / pivot."""
    loss = splat(0.0)
    for j in range(n):
        row = j * (j + 1) // 2
        diagonal, taken = real(load(work, row + j)), splat(0.0)
        for k in range(j):
            taken = add_energy(taken, load(work, row + k))
        factor = inverse_root(subtract_product(diagonal, taken, splat(1.0)))
        store(factors, j, factor)
        loss = add_product(loss, scale(diagonal, factor), factor)
        for i in range(j + 1, n + 1, 4):
            b, c, d = min(i + 1, n), min(i + 2, n), min(i + 3, n)
            _eliminate(
                work,
                j,
                i * (i + 1) // 2,
                b * (b + 1) // 2,
                c * (c + 1) // 2,
                d * (d + 1) // 2,
                factor,
            )
    return loss


@_helper
def _energy(work: Array, start: int, stop: int) -> Any:
    total = splat(0.0)
    for k in range(start, stop):
        total = add_energy(total, load(work, k))
    return total


@_helper
def _project_out(work: Array, to: int, source: int, unit: int, lead: int, n: int) -> Any:
    """Remove a unit vector's part from another vector, and return that part's amplitude."""
    amplitude = splat(work.dtype.type(0))
    for k in range(lead, n):
        amplitude = add_inner(amplitude, load(work, source + k), load(work, unit + k))
    for k in range(lead, n):
        store(
            work, to + k, subtract_product(load(work, source + k), amplitude, load(work, unit + k))
        )
    return amplitude


@_helper
def _split_by_bank(
    work: Array, factors: Array, signals: Array, members: int, lead: int, results: Array, at: int
) -> None:
    """Whiten each member's basis, and split the whitened snapshot by modified Gram-Schmidt."""
    _, rank, n = signals.shape
    white = n * (n + 1) // 2
    residual, basis = white + n, white + 2 * n
    for first in range(0, members, 4):
        for q in range(rank):
            for member in range(4):
                for k in range(n):
                    value = splat(signals[first + member, q, k])
                    store(work, basis + (4 * q + member) * n + k, value)
            a = basis + 4 * q * n
            for j in range(n):
                _eliminate(work, j, a, a + n, a + 2 * n, a + 3 * n, load(factors, j))
        for member in range(min(4, members - first)):
            m1, source = splat(0.0), white
            for q in range(rank):
                vector = basis + (4 * q + member) * n
                for earlier in range(basis + member * n, vector, 4 * n):
                    _project_out(work, vector, vector, earlier, lead, n)
                factor = inverse_root(_energy(work, vector + lead, vector + n))
                for k in range(lead, n):
                    store(work, vector + k, scale(load(work, vector + k), factor))
                m1 = add_energy(m1, _project_out(work, residual, source, vector, lead, n))
                source = residual
            stop = residual + n if rank < n - lead else 0
            store(results, at + first + member, m1)
            store(results, at + members + first + member, _energy(work, residual + lead, stop))


@_compiled
def _scan(
    data: Array,
    centre: Array,
    rotation: Array,
    lead: int,
    blank_zeros: bool,
    starts: Array,
    stops: Array,
    row_ranges: Array,
    under_test: Array,
    group: int,
    rank: int,
    signals: Array,
    members: int,
    snapshots: Array,
    raw: Array,
    sums: Array,
    work: Array,
    factors: Array,
    chosen: Array,
    results: Array,
) -> None:
    n, cells, positions = len(rotation) + lead, len(under_test), data.shape[2]
    entries, zero = n * (n + 1) // 2, splat(data.dtype.type(0))
    entered, at = group * entries, 0
    for first_line in range(0, len(data), LANES):
        _gather(data, first_line, centre, rotation, lead, blank_zeros, raw, snapshots)
        for first in range(0, cells, group):
            last = min(first + group, cells) - 1
            for entry in range(entries):
                store(sums, entered + entry, zero)
            count = _list(chosen, starts, last, stops, first, row_ranges, positions)
            _accumulate(sums, (last - first) * entries, entered, snapshots, chosen, count, n)
            for cell in range(last - 1, first - 1, -1):
                count = _list(chosen, starts, cell, starts, cell + 1, row_ranges, positions)
                staying = (cell - first) * entries
                _accumulate(sums, staying, staying + entries, snapshots, chosen, count, n)
            for cell in range(first, last + 1):
                if cell > first:
                    count = _list(chosen, stops, cell - 1, stops, cell, row_ranges, positions)
                    _accumulate(sums, entered, entered, snapshots, chosen, count, n)
                staying = (cell - first) * entries
                for entry in range(entries):
                    store(
                        work, entry, add(load(sums, staying + entry), load(sums, entered + entry))
                    )
                for k in range(n):
                    store(work, entries + k, load(snapshots, under_test[cell] * n + k))
                store(results, at + 2 * members, _factor(work, factors, n))
                if len(signals):
                    _split_by_bank(work, factors, signals, members, lead, results, at)
                else:
                    store(results, at, _energy(work, entries + n - rank, entries + n))
                    store(results, at + 1, _energy(work, entries + lead, entries + n - rank))
                at += 2 * members + 1
