"""Scoring eight lines of cells at a time, from window sums that never subtract.

Cells go in groups so short that no snapshot both enters and leaves the window within one. A cell's
scatter matrix is then the group's common core, plus the snapshots that are yet to leave (summed
backwards), plus those that have entered (summed forwards). This is van Herk's running maximum
(Pattern Recognition Letters, 1992), for sums. So the work per cell does not grow with K, and a huge
or NaN snapshot touches only the sums of windows that hold it.

A snapshot that is not usable counts as zero in these sums. A cell whose window holds some then adds
as many of the nearest usable ones beyond it.
"""

from functools import reduce
from typing import Any, NamedTuple

from ...._numerics import Blend
from . import LANES
from ._cells import Results, Signal, Work, score
from ._cholesky import clear, triangle
from ._nearest import Search, find_usable
from ._snapshots import Source, add_outer_products, keep_lanes, load
from .tracing import Buffer, Value, Variable, kernel, loop, when
from .tracing.functions import maximum, minimum, where


class Lines(NamedTuple):
    """A snapshot's flat index is ``rows[line, row] + columns[line, position]``.

    A window is three runs of positions: one in the rows beside the guard box, and one on either
    side of it in the rows that it pierces. The last row holds the cells under test.
    """

    rows: Any
    columns: Any
    beside: Any  # how many rows lie beside the guard box
    starts: Any  # (cells, 3)
    stops: Any
    positions: Any  # of the cells
    looks: Any  # the position of each cell's first look
    K: Any
    sums: Any  # (cells in a group + 1, entries) packs


class Gaps(NamedTuple):
    """What is needed to train around unusable cells."""

    search: Search
    sound: Any  # the map of the cells that are to be scored
    lost: Any  # the map of how many unusable cells each window holds
    tested: Any  # the last row's snapshots before any is set to zero, and then a zero one
    found: Any  # for each lane


def _choose(chosen: Buffer, lines: Lines, starts: Buffer, stops: Buffer) -> Value:
    """List the snapshots in three runs of positions, and return how many."""
    count = Variable(0)
    for run in range(3):
        for row in loop(lines.beside, lines.rows.shape[1]) if run else loop(lines.beside):
            for position in loop(starts[run], stops[run]):
                chosen[count] = row * lines.columns.shape[1] + position
                count += 1
    return count.now()


def _blank_unusable(lines: Lines, gaps: Gaps, work: Work, last_row: Value) -> None:
    length = lines.columns.shape[1]
    for position in loop(length):
        for k in loop(work.S.n):
            gaps.tested[position, k] = work.snapshots[last_row + position, k]
    for k in loop(last_row + length):
        kept = [gaps.search.usable[work.cells[k, lane]] for lane in range(LANES)]
        with when(~reduce(Value.__and__, kept)):
            keep_lanes(work.snapshots[k], kept)


def _add_nearest(
    source: Source, lines: Lines, gaps: Gaps, work: Work, own: Buffer, counts: Buffer
) -> Value:
    """Make up for the unusable cells in a window. Return how many snapshots are now chosen."""
    first = lines.rows.shape[1] * lines.columns.shape[1]
    cells, most = work.cells[first:], Variable(0)
    for lane in loop(LANES):
        lost, gaps.found[lane] = gaps.lost[own[lane]], 0
        with when((lost > 0) & gaps.sound[own[lane]]):
            gaps.found[lane] = find_usable(gaps.search, own[lane], 1, lost, cells[0][lane:], LANES)
            most.set(maximum(most, gaps.found[lane]))
        counts.as_numbers()[lane] = lines.K - lost + gaps.found[lane]
    with when(most > 0):
        for k in loop(most):
            work.chosen[k] = first + k
            for lane in loop(LANES):
                cells[k, lane] = where(k < gaps.found[lane], cells[k, lane], own[lane])
        load(source, cells, most, work.raw, work.snapshots[first:])
        for k in loop(most):
            keep_lanes(work.snapshots[first + k], [k < gaps.found[lane] for lane in range(LANES)])
        add_outer_products(work.S.matrix, work.S.matrix, work.snapshots, work.chosen, most)
    return most


@kernel
def scan_lines(
    source: Source,
    model: Any,
    signal: Signal,
    work: Work,
    lines: Lines,
    gaps: Gaps | None,
    results: Results,
    indices: Buffer,
) -> None:
    """Fill ``results``, and put the cells' flat indices in ``indices``, ``(slots, LANES)``."""
    (n_lines, height), length = lines.rows.shape, lines.columns.shape[1]
    n_cells, group = lines.positions.shape[0], lines.sums.shape[0] - 1
    entered, last_row = lines.sums[group], (height - 1) * length
    tested = work.snapshots[last_row:] if gaps is None else gaps.tested

    def add(to: Buffer, start: Buffer, starts: Buffer, stops: Buffer) -> None:
        count = _choose(work.chosen, lines, starts, stops)
        add_outer_products(to, start, work.snapshots, work.chosen, count)

    def finish(cell: Value, slot: Value) -> None:
        own, count = work.cells[last_row + lines.positions[cell]], Variable(0)
        for lane in range(LANES):
            indices[slot, lane] = own[lane]
        results.loss[slot], results.count[slot] = 0.0, lines.K
        if gaps is not None:
            count += _add_nearest(source, lines, gaps, work, own, results.count[slot:])
        if isinstance(model, Blend) and model.optimal:
            count += _choose(work.chosen[count:], lines, lines.starts[cell], lines.stops[cell])
        score(model, signal, work, tested[lines.looks[cell] :], count, results, slot)

    for first_line in loop(0, n_lines, LANES):
        for lane in loop(LANES):
            line = minimum(first_line + lane, n_lines - 1)
            for row in loop(height):
                for position in loop(length):
                    index = lines.rows[line, row] + lines.columns[line, position]
                    work.cells[row * length + position, lane] = index
        load(source, work.cells, height * length, work.raw, work.snapshots)
        if gaps is not None:
            _blank_unusable(lines, gaps, work, last_row)
        for first in loop(0, n_cells, group):
            last = minimum(first + group, n_cells) - 1
            clear(entered, work.S.n)
            add(lines.sums[last - first], entered, lines.starts[last], lines.stops[first])
            for back in loop(1, last - first + 1):
                staying = lines.sums[last - first - back :]
                starts = lines.starts[last - back :]
                add(staying[0], staying[1], starts[0], starts[1])
            for cell in loop(first, last + 1):
                with when(cell > first):
                    add(entered, entered, lines.stops[cell - 1], lines.stops[cell])
                for k in loop(triangle(work.S.n)):
                    work.S.matrix[k] = lines.sums[cell - first, k] + entered[k]
                finish(cell, first_line // LANES * n_cells + cell)
