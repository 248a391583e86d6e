"""The compiled end of `Shared`: a group goes on halving, on its snapshots' inner products.

Eliminating the shared scatter matrix leaves G, the inner products of the group's other snapshots
and the signals. Each half then trains on the snapshots that all its cells have, by eliminating
them from ``I + G``, and drops those that none has. At a single cell, its forms are what is left.

A matrix is the upper triangle in panels: eight columns, as a pack for each row. Its main panels
hold the pivots and then the other snapshots. Signal panels follow, each laid out as if it were the
only one, since no member of a bank needs its products with another.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from .._groups import Forms, Group
from . import LANES
from ._compile import compiled, helper
from ._lanes import (
    add_inner,
    entry,
    gather,
    load,
    pick,
    scale,
    splat,
    store,
    subtract_inner,
    subtract_tile,
)
from ._lines import Arrays, _in_registers
from ._memory import Packs

_TRAINS, _TESTED = 1, 2


class _Matrix(NamedTuple):
    start: int  # in packs
    pivots: int
    first: int  # the row and column of the first snapshot that is no pivot
    kept: int  # how many such there are
    main: int  # panels
    height: int


class Launcher:
    """Finds the forms of groups of cells, for signal vectors that come ``rank`` to a member."""

    def __init__(self, signals: Array, rank: int) -> None:
        self._signals, self._packs, self._size = signals.ravel(), Packs(), 0
        vector, room = np.arange(len(signals)), LANES - LANES % max(rank, 1)
        self._columns = vector // room * LANES + vector % room
        self._sources = np.zeros(-(-len(signals) // room) * LANES, np.intp)
        self._sources[self._columns] = vector * signals.shape[1]

    def __call__(self, forms: Forms, data: Array, group: Group, scatter: Array) -> None:
        bank = self._signals, self._sources, self._columns
        given = tuple(forms), tuple(group), data, scatter, bank
        while needed := solve_group(*given, self._packs.take("work", self._size, data.dtype)):
            self._size = 2 * needed


@helper
def _lay_out(start: int, pivots: int, kept: int) -> _Matrix:
    first = -(-pivots // LANES) * LANES
    main = -(-(first + kept) // LANES)
    return _Matrix(start, pivots, first, kept, main, (main + 1) * LANES)


@helper
def _end(matrix: _Matrix, signals: int) -> int:
    return matrix.start + (matrix.main + signals) * matrix.height


@helper
def _eliminate(work: Array, matrix: _Matrix, signals: int, ridge: float, factors: Array) -> None:
    """Eliminate the pivots, with ``ridge`` added to them, and note 1 / root of each."""
    start, pivots, _, _, main, height = matrix
    for panel in range(main + signals):
        column = start + panel * height
        for block in range(min(panel, main) + 1):
            left, top = start + block * height if block < main else column, block * LANES
            subtract_tile(work, column + top, left, column, min(top, pivots))
            for row in range(top, min(top + LANES, pivots)):
                x = load(work, column + row)
                for k in range(top, row):
                    known = splat(entry(work, left + k, row - top))
                    x = subtract_inner(x, load(work, column + k), known)
                if block == panel:
                    store(work, column + row, x)
                    factors[row] = 1 / np.sqrt(entry(work, column + row, row - top).real + ridge)
                store(work, column + row, scale(x, splat(factors[row])))


@helper
def _conjugate(work: Array, pack: Any) -> Any:
    return add_inner(splat(work.dtype.type(0)), splat(1.0), pack)


@helper
def _mirror(work: Array, matrix: _Matrix, starts: Array) -> None:
    """Fill in the lower triangle of the snapshots that are kept."""
    start, _, first, _, main, height = matrix
    for lane in range(LANES):
        starts[lane] = lane * work.itemsize
    rows = _in_registers(starts)
    for panel in range(first // LANES, main):
        for other in range(panel + 1, main):
            source = (start + other * height + panel * LANES) * work.itemsize
            to = start + panel * height + other * LANES
            for lane in range(LANES):
                store(work, to + lane, _conjugate(work, pick(work, rows, source + lane)))


@helper
def _border(
    work: Array, matrix: _Matrix, data: Array, scatter: Array, bank: Any, ids: Array, starts: Array
) -> None:
    """Lay out the scatter matrix, bordered by the snapshots ``ids`` and by the signals."""
    (signals, sources, _), (start, width, first, kept, main, height) = bank, matrix
    for panel in range(main + len(sources) // LANES):
        column, own = start + panel * height, panel * LANES
        for lane in range(LANES):
            if own < first:
                starts[lane] = min(own + lane, width - 1)
            elif panel < main:
                starts[lane] = ids[min(own + lane - first, kept - 1)] * width
            else:
                starts[lane] = sources[own + lane - main * LANES]
        at, rows = _in_registers(starts), min(own + LANES, height)
        for row in range(min(rows, width)):
            if own < first:
                store(work, column + row, gather(scatter, at, row * width))
            else:
                source = data if panel < main else signals
                store(work, column + row, _conjugate(work, gather(source, at, row)))
        for row in range(width, rows):
            store(work, column + row, splat(work.dtype.type(0)))


@helper
def _copy(
    work: Array,
    matrix: _Matrix,
    parent: _Matrix,
    signals: int,
    sign: float,
    rows: Array,
    starts: Array,
) -> None:
    """Fill a matrix with the ``rows`` and the same columns of its parent, times a sign."""
    factor, doubles = splat(sign), work.itemsize
    for panel in range(matrix.main):
        for lane in range(LANES):
            source = rows[panel * LANES + lane]
            starts[lane] = (
                parent.start + source // LANES * parent.height
            ) * doubles + source % LANES
        at, column = _in_registers(starts), matrix.start + panel * matrix.height
        for row in range((panel + 1) * LANES):
            store(work, column + row, scale(pick(work, at, rows[np.uintp(row)] * doubles), factor))
    for lane in range(LANES):
        rows[matrix.main * LANES + lane] = parent.main * LANES + lane
    for panel in range(signals):
        column = matrix.start + (matrix.main + panel) * matrix.height
        source = parent.start + (parent.main + panel) * parent.height
        for row in range(matrix.height):
            store(work, column + row, scale(load(work, source + rows[np.uintp(row)]), factor))


@helper
def _read(
    work: Array, matrix: _Matrix, columns: Array, own: int, sign: float, forms: Array
) -> None:
    """Write the forms of the kept snapshot number ``own``."""
    start, _, first, _, main, height = matrix
    rank, own = forms.shape[1] - 1, first + own
    itself = sign * entry(work, start + own // LANES * height + own, own % LANES)
    for member in range(len(forms)):
        forms[member, rank, rank] = itself
        for j in range(rank):
            panel, lane = divmod(columns[member * rank + j], LANES)
            column = start + (main + panel) * height
            value = sign * entry(work, column + own, lane)
            forms[member, rank, j], forms[member, j, rank] = value, value.conjugate()
            for i in range(rank):
                forms[member, i, j] = sign * entry(work, column + main * LANES + lane - j + i, lane)


@helper
def _halve(order: Array, places: Array, low: int, high: int) -> int:
    """Part ``order[low:high]`` at the middle of its widest coordinate, and return where."""
    widest, axis, middle = -1, 0, 0
    for k in range(places.shape[1]):
        least = most = places[order[low], k]
        for cell in range(low + 1, high):
            least, most = min(least, places[order[cell], k]), max(most, places[order[cell], k])
        if most - least > widest:
            widest, axis, middle = most - least, k, (least + most) // 2
    cut = low
    for cell in range(low, high):
        if places[order[cell], axis] <= middle:
            order[cut], order[cell] = order[cell], order[cut]
            cut += 1
    return min(cut, high - 1)


@helper
def _number(rest: Array, own: Array, numbers: Array, ids: Array) -> int:
    """Number from 1 the snapshots that some cell uses, list them, and return how many."""
    count = 0
    for cell in range(len(own)):
        for k in range(rest.shape[1] + 1):
            snapshot = rest[cell, k] if k < rest.shape[1] else own[cell]
            if not numbers[snapshot]:
                ids[count] = snapshot
                numbers[snapshot] = count = count + 1
    return count


@helper
def _sort(
    uses: Array, cells: Array, parent: _Matrix, ids: Array, kept_ids: Array, rows: Array, start: int
) -> _Matrix:
    """Lay out the matrix of some cells, and list its ``rows`` in the parent and its kept ids."""
    pivots = kept = 0
    spare = len(rows) // 2
    for k in range(parent.kept):
        some, every = 0, _TRAINS
        for cell in cells:
            some, every = some | uses[ids[k], cell], every & uses[ids[k], cell]
        if every:
            rows[pivots] = parent.first + k
            pivots += 1
        elif some:
            rows[spare + kept], kept_ids[kept] = parent.first + k, ids[k]
            kept += 1
    matrix = _lay_out(start, pivots, kept)
    for row in range(pivots, matrix.main * LANES):  # padding repeats a snapshot
        rows[row] = rows[spare + min(max(row - matrix.first, 0), kept - 1)]
    return matrix


@compiled
def solve_group(
    forms: Arrays, group: Arrays, data: Array, scatter: Array, bank: Any, work: Array
) -> int:
    """Fill the group's forms and return 0, or return how many packs ``work`` needs at least."""
    (values, sizes, loss), (cells, places, rest, own) = forms, group
    count, signals, width = len(cells), len(bank[1]) // LANES, len(scatter)
    numbers, listed = np.zeros(len(data), np.intp), np.empty(len(data), np.intp)
    total = _number(rest, own, numbers, listed)
    uses, starts = np.zeros((total, count), np.intp), np.empty(LANES, np.intp)
    root, factors = _lay_out(np.intp(0), width, total), np.empty(max(width, total))
    if _end(root, signals) * LANES > len(work):
        return _end(root, signals)
    _border(work, root, data.reshape(-1), scatter.reshape(-1), bank, listed, starts)
    _eliminate(work, root, signals, 0.0, factors)  # which leaves minus G

    shared = 0.0
    for k in range(width):
        shared += scatter[k, k].real * factors[k] * factors[k]
    for k in range(total):
        row = root.first + k
        factors[k] = 1 - entry(work, row // LANES * root.height + row, row % LANES).real
    order, ids = np.empty(count, np.intp), np.empty((count + 1, total), np.intp)
    for cell in range(count):
        order[cell], most, place = cell, 0.0, cells[cell]
        for k in range(rest.shape[1]):
            number = numbers[rest[cell, k]] - 1
            uses[number, cell], most = _TRAINS, max(most, factors[number])
        uses[numbers[own[cell]] - 1, cell], loss[place] = _TESTED, shared + most
        _read(work, root, bank[2], numbers[own[cell]] - 1, -1.0, values[place])
        for member in range(sizes.shape[1]):
            for k in range(sizes.shape[2]):
                sizes[place, member, k] = values[place, member, k, k].real
    for k in range(total):
        ids[0, k] = k

    # A stack of (depth, low, high); ``path`` has the start, pivots and kept of each ancestor.
    stack, path = np.empty((count + 2, 3), np.intp), np.empty((count + 1, 3), np.intp)
    rows = np.empty(2 * (total + 3 * LANES), np.intp)
    matrix, pending, depth, low, high = root, 0, 0, 0, count
    while True:
        if high - low > 1:
            _mirror(work, matrix, starts)
            path[depth, 0] = matrix.start
            path[depth, 1] = matrix.pivots
            path[depth, 2] = matrix.kept
            cut = _halve(order, places, low, high)
            stack[pending, 0], stack[pending, 1], stack[pending, 2] = depth, cut, high
            pending, high = pending + 1, cut
        else:
            if depth:
                _read(work, matrix, bank[2], np.intp(0), 1.0, values[cells[order[low]]])
            if not pending:
                return 0
            pending -= 1
            depth, low, high = stack[pending, 0], stack[pending, 1], stack[pending, 2]
        parent = _lay_out(path[depth, 0], path[depth, 1], path[depth, 2])
        end = _end(parent, signals)
        matrix = _sort(uses, order[low:high], parent, ids[depth], ids[depth + 1], rows, end)
        if _end(matrix, signals) * LANES > len(work):
            return _end(matrix, signals)
        _copy(work, matrix, parent, signals, 1.0 if depth else -1.0, rows, starts)
        _eliminate(work, matrix, signals, 1.0, factors)
        depth += 1
