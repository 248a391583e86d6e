"""The compiled scan: window sums without subtraction, then Cholesky, eight lines at a time.

Cells go in groups so short that no snapshot both enters and leaves the window within one. A cell's
scatter matrix is then the group's common core, plus the snapshots that are yet to leave (summed
backwards), plus those that have entered (summed forwards). So the work per cell does not grow with
K, and a huge or NaN snapshot touches only the sums of windows that hold it.

Matrices are lower triangles of packs, row after row. With an unknown mean, a constant first
channel is added: eliminating it centres the others.
"""

from typing import Any

import numpy as np

from ..._typing import Array
from . import LANES
from ._beams import keep_best, split_by_beams
from ._compile import compiled, helper
from ._lanes import (
    add,
    add_energy,
    add_inner,
    add_inners,
    add_product,
    add_size,
    gather,
    inverse_root,
    load,
    load_each,
    nan_if_zero,
    real,
    scale,
    splat,
    store,
    subtract_inner,
    subtract_product,
)
from ._structure import blend, mirror, store_energies

Arrays = tuple[Array, ...]


@helper
def _in_registers(a: Array) -> tuple[int, ...]:
    """Return an index for each lane as a tuple, which stores to memory cannot invalidate."""
    return a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7]


@helper
def _store_four(
    packs: Array, offset: int, places: tuple[int, ...], a: Any, b: Any, c: Any, d: Any
) -> None:
    store(packs, offset + places[0], a)
    store(packs, offset + places[1], b)
    store(packs, offset + places[2], c)
    store(packs, offset + places[3], d)


@helper
def _load_lines(
    source: Arrays,
    first: int,
    frame: Arrays,
    lead: int,
    blank_zeros: bool,
    starts: Array,
    raw: Array,
    snapshots: Array,
) -> None:
    """Put eight lines into lanes, rotated, and end them with a zero snapshot."""
    (data, rows, columns), (shift, rotation) = source, frame
    (free, N), zero = rotation.shape, splat(data.dtype.type(0))
    height, n = rows.shape[1], free + lead
    count = height * columns.shape[1]
    for pair in range(0, count, 2):  # two snapshots share each entry of the rotation
        for half in range(2):
            position, row = divmod(min(pair + half, count - 1), height)
            for lane in range(LANES):
                line = min(first + lane, len(rows) - 1)
                starts[lane] = rows[line, row] + columns[line, position]
            at = _in_registers(starts)
            size = splat(0.0 if blank_zeros else 1.0)
            for k in range(N):
                x = gather(data, at, k)
                size = add_size(size, x)
                store(raw, half * N + k, add(x, splat(shift[k])))
            store(raw, half * N, nan_if_zero(load(raw, half * N), size))
            store(snapshots, (pair + half) * n, splat(data.dtype.type(1)))
        for i in range(0, free, 4):
            outputs = i, min(i + 1, free - 1), min(i + 2, free - 1), min(i + 3, free - 1)
            u0 = u1 = u2 = u3 = v0 = v1 = v2 = v3 = zero
            for k in range(N):
                u, v = load(raw, k), load(raw, N + k)
                w0, w1 = splat(rotation[outputs[0], k]), splat(rotation[outputs[1], k])
                w2, w3 = splat(rotation[outputs[2], k]), splat(rotation[outputs[3], k])
                u0, u1 = add_product(u0, u, w0), add_product(u1, u, w1)
                u2, u3 = add_product(u2, u, w2), add_product(u3, u, w3)
                v0, v1 = add_product(v0, v, w0), add_product(v1, v, w1)
                v2, v3 = add_product(v2, v, w2), add_product(v3, v, w3)
            _store_four(snapshots, pair * n + lead, outputs, u0, u1, u2, u3)
            _store_four(snapshots, (pair + 1) * n + lead, outputs, v0, v1, v2, v3)
    for i in range(n):
        store(snapshots, count * n + i, zero)


@helper
def _list(chosen: Array, starts: Array, i: int, stops: Array, j: int, row_ranges: Array) -> int:
    """List the snapshots from ``starts[:, i]`` to ``stops[:, j]``, and return how many."""
    count = 0
    for part in range(3):
        for row in range(row_ranges[part, 0], row_ranges[part, 1]):
            for position in range(starts[part, i], stops[part, j]):
                chosen[count] = position * row_ranges[-1, 1] + row
                count += 1
    return count


@helper
def _add_snapshots(
    sums: Array, to: int, source: int, snapshots: Array, starts: tuple[int, ...], n: int
) -> None:
    """Add a fixed number of outer products, to two rows at once so that they share their loads."""
    if n % 2:
        first = load_each(snapshots, starts, 0)
        store(sums, to, add_inners(load(sums, source), first, first))
    for i in range(n % 2, n, 2):
        upper = i * (i + 1) // 2
        lower = upper + i + 1
        left, right = load_each(snapshots, starts, i), load_each(snapshots, starts, i + 1)
        for j in range(i + 1):
            column = load_each(snapshots, starts, j)
            store(sums, to + upper + j, add_inners(load(sums, source + upper + j), column, left))
            store(sums, to + lower + j, add_inners(load(sums, source + lower + j), column, right))
        corner = lower + i + 1
        store(sums, to + corner, add_inners(load(sums, source + corner), right, right))


@helper
def _accumulate(
    sums: Array, to: int, source: int, snapshots: Array, chosen: Array, count: int, n: int
) -> None:
    """Set the matrix at ``to`` to the one at ``source`` plus the chosen snapshots' scatter."""
    for k in range(count, count + 4):
        chosen[k] = len(snapshots) // (LANES * n) - 1  # the zero snapshot
    for done in range(0, max(count, int(source != to)), 4):
        a = chosen[done] * n
        b = chosen[done + 1] * n
        c = chosen[done + 2] * n
        d = chosen[done + 3] * n
        if count - done > 2:
            _add_snapshots(sums, to, source, snapshots, (a, b, c, d), n)
        else:
            _add_snapshots(sums, to, source, snapshots, (a, b), n)
        source = to


@helper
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


@helper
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


@helper
def _whiten_four(work: Array, factors: Array, a: int, n: int) -> None:
    for j in range(n):
        _eliminate(work, j, a, a + n, a + 2 * n, a + 3 * n, load(factors, j))


@helper
def _energy(work: Array, start: int, stop: int) -> Any:
    total = splat(0.0)
    for k in range(start, stop):
        total = add_energy(total, load(work, k))
    return total


@helper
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


@helper
def _split_by_bank(
    work: Array, factors: Array, signals: Array, members: int, lead: int, signed: bool, packs: Array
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
            _whiten_four(work, factors, basis + 4 * q * n, n)
        for member in range(min(4, members - first)):
            m1, source = splat(0.0), white
            for q in range(rank):
                vector = basis + (4 * q + member) * n
                for earlier in range(basis + member * n, vector, 4 * n):
                    _project_out(work, vector, vector, earlier, lead, n)
                factor = inverse_root(_energy(work, vector + lead, vector + n))
                for k in range(lead, n):
                    store(work, vector + k, scale(load(work, vector + k), factor))
                amplitude = _project_out(work, residual, source, vector, lead, n)
                if signed:
                    m1 = scale(real(amplitude), add_size(splat(0.0), amplitude))
                else:
                    m1 = add_energy(m1, amplitude)
                source = residual
            stop = residual + n if rank < n - lead else 0
            store(packs, 2 * (first + member), m1)
            store(packs, 2 * (first + member) + 1, _energy(work, residual + lead, stop))


@helper
def _report(
    work: Array,
    factors: Array,
    loss: Any,
    bank: Any,
    lead: int,
    packs: Array,
    results: Arrays,
    first_line: int,
    cell: int,
) -> None:
    """Split a whitened snapshot; ``results`` has room for all members, or only for the best.

    ``packs`` takes each member's m1 and m2 in turn.
    """
    (signals, members, signed, beams), (m1, m2, losses) = bank, results
    (_, rank, n), width = signals.shape, m1.shape[2]
    if not len(signals):
        end = n * (n + 3) // 2
        store(packs, 0, _energy(work, end - rank, end))
        store(packs, 1, _energy(work, end - n + lead, end - rank))
    elif not (len(beams[1]) and split_by_beams(work, factors, beams, lead, n, packs)):
        _split_by_bank(work, factors, signals, members, lead, signed, packs)
    if width < members:
        keep_best(packs, members)
    store(packs, 2 * members, loss)
    for lane in range(min(LANES, len(losses) - first_line)):
        line = np.uintp(first_line + lane)  # unsigned indices need no test for wrapping around
        for member in range(width):
            m1[line, cell, member] = packs[np.uintp(2 * member * LANES + lane)]
            m2[line, cell, member] = packs[np.uintp((2 * member + 1) * LANES + lane)]
        losses[line, cell] = packs[2 * members * LANES + lane]


@compiled
def scan_lines(
    source: Arrays,
    frame: Arrays,
    lead: int,
    blank_zeros: bool,
    runs: Arrays,
    under_test: Array,
    bank: Any,
    scratch: Arrays,
    results: Arrays,
    group: int,
    structure: Any,
) -> None:
    """Fill ``results`` for every line; `Launcher` lays out the arguments.

    With None for ``structure``, the code that imposes one is not compiled.
    """
    starts, stops, row_ranges = runs
    snapshots, raw, sums, work, factors, packs, chosen = scratch
    (lines, cells), n = results[2].shape, bank[0].shape[2]
    entries, zero = n * (n + 1) // 2, splat(sums.dtype.type(0))
    entered = group * entries
    for first_line in range(0, lines, LANES):
        _load_lines(source, first_line, frame, lead, blank_zeros, chosen, raw, snapshots)
        if structure is not None:
            K, signs, weights, energies = structure
            store_energies(snapshots, lead, n, len(energies) // LANES, energies)
        for first in range(0, cells, group):
            last = min(first + group, cells) - 1
            for entry in range(entries):
                store(sums, entered + entry, zero)
            count = _list(chosen, starts, last, stops, first, row_ranges)
            _accumulate(sums, (last - first) * entries, entered, snapshots, chosen, count, n)
            for cell in range(last - 1, first - 1, -1):
                count = _list(chosen, starts, cell, starts, cell + 1, row_ranges)
                staying = (cell - first) * entries
                _accumulate(sums, staying, staying + entries, snapshots, chosen, count, n)
            for cell in range(first, last + 1):
                if cell > first:
                    count = _list(chosen, stops, cell - 1, stops, cell, row_ranges)
                    _accumulate(sums, entered, entered, snapshots, chosen, count, n)
                staying = (cell - first) * entries
                for entry in range(entries):
                    store(
                        work, entry, add(load(sums, staying + entry), load(sums, entered + entry))
                    )
                for k in range(n):
                    store(work, entries + k, load(snapshots, under_test[cell] * n + k))
                loss = splat(0.0)
                if structure is not None:
                    if len(signs):
                        mirror(work, signs, lead, n, K)
                    else:
                        if len(energies):
                            _list(chosen, starts, cell, stops, cell, row_ranges)
                        loss = blend(work, weights, (snapshots, energies, chosen), lead, n, K)
                loss = add(loss, _factor(work, factors, n))
                _report(work, factors, loss, bank, lead, packs, results, first_line, cell)
