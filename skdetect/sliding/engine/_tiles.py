"""Cutting an array into tiles: stacks of lines that share one pattern of windows.

The window slides along a line. A line of a 2-D window carries, at each position, all the rows of
the outer box, so that one algorithm serves both cases.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import ceil, prod

import numpy as np

from ..._numerics import batch_size
from ..._typing import Array
from ..window import Span
from ._snapshots import first_look
from .kernels import LANES

_LINE_BYTES = 2**18  # eight such lines stay in the second-level cache
_VALUES_PER_CELL = 8  # indices, invariants and the temporaries of a statistic


@dataclass(frozen=True)
class Tile:
    """Lines that hold their cells under test, and those cells' windows, in the same positions.

    A line is a stretch of one sub-grid, in one row of the array.
    """

    along: Span
    across: Span
    numbers: range  # of the lines, counted by row, then by sub-grid, and then by stretch
    first: int  # the sub-grid index of position 0 in a row's first line
    repeats: int  # the stretches that follow each other in one sub-grid
    offsets: range  # the sub-grids, which are equally long
    cells: Array  # their positions in the line
    outer: Array  # where each cell's outer box starts
    guard: Array  # where its guard box starts
    looks: Array  # where its looks start

    @property
    def length(self) -> int:
        return int(self.outer[-1]) + self.along.width

    def runs(self) -> Array:
        """Return the starts and stops of each window's three runs, which `Lines` describes."""
        end, past = self.outer + self.along.width, self.guard + 2 * self.along.inner + 1
        return np.array([[self.outer, self.outer, past], [end, self.guard, end]]).mT.copy()

    def locate(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Return ``rows`` and ``columns`` for a grid of cells with a spare last axis of length 1.

        A snapshot's flat index is ``rows[line, row] + columns[line, position]``.
        """
        along, across = self.along, self.across
        line, segment = np.divmod(np.arange(self.numbers.start, self.numbers.stop), self.repeats)
        line, grid = np.divmod(line, len(self.offsets))
        start = np.unravel_index(line, (*shape[: along.axis], 1, *shape[along.axis + 1 :]))
        row, rows = start[across.axis], np.ravel_multi_index(start, shape)[:, None]
        if across.reach:
            shifts = across.window_rows(row, shape[across.axis]) - row[:, None]
            rows = rows + shifts * prod(shape[across.axis + 1 :])
        positions = (self.first + segment * len(self.cells))[:, None]
        positions = positions + np.arange(self.length)
        if along.wrap:
            positions %= len(range(self.offsets[0], shape[along.axis], along.step))
        positions = (self.offsets[0] + grid)[:, None] + along.step * positions
        return rows, positions * prod(shape[along.axis + 1 :])


def cut(
    shape: tuple[int, ...],
    along: Span,
    across: Span,
    snapshot_bytes: int,
    n_results: int,
    n_threads: int,
) -> Iterator[Tile]:
    """Cover a grid of cells with tiles of bounded size, and with some for every thread."""
    position_bytes = across.width * snapshot_bytes
    short, extra = divmod(shape[along.axis], along.step)  # so many sub-grids have one more cell
    longest = min(_LINE_BYTES // position_bytes, batch_size(LANES * n_results))
    longest = max(longest, min(4 * along.width, 16 * longest), 16)
    for length, offsets in ((short + 1, range(extra)), (short, range(extra, along.step))):
        n_rows = prod(shape) // shape[along.axis] * len(offsets)
        for start, count, repeats in _pieces(length, along, n_rows, longest) if offsets else ():
            cells, total = start + np.arange(count), n_rows * repeats
            outer, guard = along.box_starts(cells, length)
            places = np.array([cells, outer, guard, first_look(along, cells, length)])
            first = int(outer[0])
            room = batch_size((count + along.width) * max(n_results, _VALUES_PER_CELL))
            size = max(min(room // LANES, -(-total // (LANES * n_threads))), 1) * LANES
            for line in range(0, total, size):
                numbers = range(line, min(line + size, total))
                yield Tile(along, across, numbers, first, repeats, offsets, *(places - first))


def _pieces(length: int, span: Span, n_rows: int, longest: int) -> Iterator[tuple[int, int, int]]:
    """Yield ``(first cell, cells, repeats)``: a head, equal inner segments, and a tail."""
    edge = 0 if span.wrap else span.reach
    inner = length - 2 * edge
    repeats = -(-inner // longest)
    if n_rows < 4 * LANES:  # with few rows, segments have to fill the lanes
        unit = LANES // np.gcd(LANES, n_rows)
        repeats = int(-(-repeats // unit) * unit)
    if length <= longest and (repeats == 1 or inner < 2 * repeats * span.width):
        yield 0, length, 1
        return
    count = inner // repeats
    done = edge + count * repeats
    if count:
        yield edge, count, repeats
    for start, stop in ((0, edge), (done, length)):
        for begin in range(start, stop, longest):
            yield begin, min(longest, stop - begin), 1


def boxes(
    grid: tuple[int, ...], spans: tuple[Span, ...], cost: float, n_threads: int
) -> list[tuple[range, ...]]:
    """Cover a grid with boxes that are long on the window's axes, each in one sub-grid.

    A box is the flat offsets along each of its sides, and the window's sides come last.
    """
    room = max(min(batch_size(cost), -(-prod(grid) // n_threads)), 64)
    side, steps = int(room ** (1 / len(spans))), {span.axis: span.step for span in spans}
    sides: list[list[range]] = []
    for axis in sorted(range(len(grid)), key=lambda axis: (axis not in steps, -axis)):
        step, most = (steps[axis], side) if axis in steps else (1, max(room // 2, 1))
        whole = range(0, prod(grid[axis:]), prod(grid[axis + 1 :]))
        lines = [whole[offset::step] for offset in range(step)]
        even = ceil(len(lines[0]) / ceil(len(lines[0]) / most))  # so the last piece is not short
        sides.append([line[k : k + even] for line in lines for k in range(0, len(line), even)])
        room //= even
    return list(product(*reversed(sides)))


def cells_in(box: tuple[range, ...]) -> Array:
    return reduce(np.add.outer, (np.arange(s.start, s.stop, s.step) for s in box)).ravel()
