"""The compiled scan under Tyler's estimator, eight lines at a time.

The unknowns are the snapshots' weights: at the fixed point, every weighted snapshot has the same
whitened energy. Anderson's method extrapolates them from the last two steps. Each cell starts
afresh, so it depends on nothing outside its window.
"""

from typing import Any

import numpy as np

from ..._typing import Array
from . import LANES
from ._compile import compiled, helper
from ._lanes import (
    add,
    add_energy,
    add_inner,
    add_product,
    any_above,
    divide,
    if_above,
    inverse_root,
    load,
    real,
    scale,
    splat,
    store,
    subtract,
    subtract_inner,
    subtract_product,
)
from ._lines import Arrays, _eliminate, _energy, _factor, _list, _load_lines, _report

_MOST_STEPS = 150
_MOST_LOSS = 1e5  # beyond it, rounding errors exceed the tolerance
_LOSS_BY_SPREAD = 1e-3  # a collapse along the axes costs Cholesky no digits, but must be seen
_MOST_ROUNDING = 0.01  # the data's own, as a share of a weighted snapshot's whitened energy
STATE = 7  # real packs for each snapshot: its weight, its energy, and five of history


@helper
def _scatter(work: Array, rows: int, lead: int, n: int, K: int) -> None:
    """Sum the outer products of ``K`` rows, two entries at a time."""
    zero = splat(work.dtype.type(0))
    for i in range(lead, n):
        row = i * (i + 1) // 2
        store(work, row, zero)
        for j in range(lead, i + 1, 2):
            a, b, other = zero, zero, min(j + 1, i)
            for at in range(rows, rows + K * n, n):
                own = load(work, at + i)
                a = add_inner(a, load(work, at + j), own)
                b = add_inner(b, load(work, at + other), own)
            store(work, row + j, a)
            store(work, row + other, b)
    if lead:
        store(work, 0, splat(work.dtype.type(1)))


@helper
def _whiten(
    work: Array, factors: Array, rows: int, lead: int, n: int, K: int, state: Array
) -> None:
    """Whiten ``K`` rows in place, two at a time, and note their energies."""
    for first in range(0, K, 2):
        second = min(first + 1, K - 1)
        u, v, of_u, of_v = rows + first * n, rows + second * n, splat(0.0), splat(0.0)
        for j in range(lead, n):
            row, a, b = j * (j + 1) // 2, load(work, u + j), load(work, v + j)
            for k in range(lead, j):
                known = load(work, row + k)
                a = subtract_inner(a, load(work, u + k), known)
                b = subtract_inner(b, load(work, v + k), known)
            a, b = scale(a, load(factors, j)), scale(b, load(factors, j))
            store(work, u + j, a)
            store(work, v + j, b)
            of_u, of_v = add_energy(of_u, a), add_energy(of_v, b)
        store(state, STATE * first + 1, of_u)
        store(state, STATE * second + 1, of_v)


@helper
def _extrapolate(state: Array, K: int, even: Any, step: int, moving: Any) -> None:
    """Update the weights in the lanes that are ``moving``.

    The history is the residual, its last change, the last two moves of the plain iterate, and the
    weight's own last move. All are relative, as if of logarithms.
    """
    zero, one = splat(0.0), splat(1.0)
    aa = ab = bb = ar = br = zero
    for at in range(0, STATE * K, STATE):
        energy = load(state, at + 1)
        r = scale(divide(subtract(even, energy), add(even, energy)), splat(2.0))
        a = subtract(r, load(state, at + 2)) if step else zero
        b = load(state, at + 3) if step else zero
        aa, ab, bb = add_energy(aa, a), add_product(ab, a, b), add_energy(bb, b)
        ar, br = add_product(ar, a, r), add_product(br, b, r)
        store(state, at + 2, r)
        store(state, at + 3, a)
        store(state, at + 5, load(state, at + 4) if step else zero)
        store(state, at + 4, add(a, load(state, at + 6)) if step else zero)
    aa = add_product(splat(1e-100), aa, splat(1.0001))
    bb = add_product(splat(1e-100), bb, splat(1.0001))
    determinant = subtract_product(scale(aa, bb), ab, ab)
    newer = divide(subtract_product(scale(ar, bb), br, ab), determinant)
    older = divide(subtract_product(scale(br, aa), ar, ab), determinant)
    for at in range(0, STATE * K, STATE):
        move = subtract_product(load(state, at + 2), newer, load(state, at + 4))
        move = subtract_product(move, older, load(state, at + 5))
        move = if_above(move, one, one, if_above(splat(-1.0), move, splat(-1.0), move))
        store(state, at + 6, move)
        weight, gain = load(state, at), divide(add(splat(2.0), move), subtract(splat(2.0), move))
        store(state, at, if_above(moving, zero, scale(weight, gain), weight))


@helper
def _iterate(
    work: Array, factors: Array, window: Array, state: Array, lead: int, n: int, tolerance: float
) -> tuple[Any, Any]:
    """Leave the fixed point's factor in ``work``; return its loss and its sum of 1 / pivot.

    The loss is infinite where the tolerance was not reached. The whitened scatter matrix is no
    further from the identity than the energies are from even.
    """
    K, zero, one = len(state) // (STATE * LANES), splat(0.0), splat(1.0)
    rows, even = n * (n + 3) // 2, splat((n - lead) / K)
    for k in range(K):
        store(state, STATE * k, divide(one, _energy(window, k * n + lead, (k + 1) * n)))
    loss = weakness = worst = zero
    limit = splat((tolerance * (n - lead) / K) ** 2)
    for step in range(_MOST_STEPS):
        for k in range(K):
            root = scale(load(state, STATE * k), inverse_root(load(state, STATE * k)))
            for i in range(k * n + lead, (k + 1) * n):
                store(work, rows + i, scale(load(window, i), root))
        _scatter(work, rows, lead, n, K)
        loss, trace, weakness, worst = _factor(work, factors, n), zero, zero, zero
        for i in range(lead, n):
            trace = add(trace, real(load(work, i * (i + 3) // 2)))
            weakness = add_energy(weakness, load(factors, i))
        loss = add_product(loss, scale(trace, weakness), splat(_LOSS_BY_SPREAD))
        _whiten(work, factors, rows, lead, n, K, state)
        for k in range(K):
            off = add_energy(zero, subtract(load(state, STATE * k + 1), even))
            worst = if_above(worst, off, worst, off)
        loss = if_above(splat(_MOST_LOSS), loss, loss, splat(np.inf))
        moving = if_above(worst, limit, divide(one, loss), zero)
        if not any_above(moving, zero):
            break
        _extrapolate(state, K, even, step, moving)
    return if_above(limit, worst, loss, splat(np.inf)), weakness


@compiled
def scan_tyler(
    source: Arrays,
    frame: Arrays,
    lead: int,
    blank_zeros: bool,
    runs: Arrays,
    under_test: Array,
    bank: Any,
    scratch: Arrays,
    results: Arrays,
    tyler: Any,
) -> None:
    """Fill ``results`` for every line, with weights whose mean is 1; see `scan_lines`.

    ``rounding`` is the frame that takes a snapshot to a bound on its rounding errors.
    """
    starts, stops, row_ranges = runs
    snapshots, raw, window, work, factors, packs, chosen = scratch
    tolerance, rounding, errors, floors, state = tyler
    (lines, cells), n, N = results[2].shape, bank[0].shape[2], len(frame[0])
    entries, zero, one = n * (n + 1) // 2, splat(work.dtype.type(0)), splat(work.dtype.type(1))
    for first_line in range(0, lines, LANES):
        _load_lines(source, first_line, rounding, lead, blank_zeros, chosen, raw, errors)
        for k in range(len(floors) // LANES):
            store(floors, k, _energy(errors, k * (N + lead) + lead, (k + 1) * (N + lead)))
        _load_lines(source, first_line, frame, lead, blank_zeros, chosen, raw, snapshots)
        for cell in range(cells):
            K = _list(chosen, starts, cell, stops, cell, row_ranges)
            for i in range(n):
                mean = zero
                for k in range(K * lead):
                    mean = add(mean, load(snapshots, chosen[k] * n + i))
                mean = divide(mean, splat(1.0 * K))
                for k in range(K):
                    store(window, k * n + i, subtract(load(snapshots, chosen[k] * n + i), mean))
                store(window, K * n + i, mean)
                store(work, entries + i, zero)
            loss, weakness = _iterate(work, factors, window, state, lead, n, tolerance)
            weights = floor = splat(0.0)
            for k in range(K):
                weights = add(weights, load(state, STATE * k))
                floor = add_product(floor, load(state, STATE * k), load(floors, chosen[k]))
            loss = if_above(splat(_MOST_ROUNDING / K), scale(floor, weakness), loss, splat(np.inf))
            root = inverse_root(scale(weights, splat(1 / K)))
            for i in range(lead, n):
                row = i * (i + 1) // 2
                for j in range(lead, i + 1):
                    store(work, row + j, scale(load(work, row + j), root))
                store(work, row + i, scale(load(work, row + i), root))  # S's own diagonal
                store(factors, i, divide(load(factors, i), root))
                if lead:  # the constant channel's column takes the mean away
                    store(work, row, add_inner(zero, one, load(window, K * n + i)))
            for i in range(n):
                store(work, entries + i, load(snapshots, under_test[cell] * n + i))
                _eliminate(work, i, entries, entries, entries, entries, load(factors, i))
            _report(work, factors, loss, bank, lead, packs, results, first_line, cell)
