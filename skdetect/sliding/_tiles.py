"""Cutting an array into tiles: stacks of lines that share one pattern of windows.

The window slides along a line. A line of a 2-D window carries, at each position, all the rows of
the outer box, so that one algorithm serves both cases.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

import numpy as np

from .._typing import Array
from ._window import Span

LANES = 8  # lines that the compiled kernel takes at once
_TILE_BYTES = 2**22
_TILE_RESULTS = 2**18


@dataclass(frozen=True)
class Plan:
    """The windows of one line, in positions that start at 0."""

    along: Span
    across: Span
    cells: Array  # the positions under test
    outer: Array  # where each one's outer box starts
    guard: Array

    @property
    def length(self) -> int:
        return int(self.outer[-1]) + self.along.width

    def members(self, which: Array) -> Array:
        """Return the training snapshots of some cells, as indices ``row * length + position``."""
        outer, rows = self.outer[which], self.length * np.arange(self.across.width)[:, None]
        whole = (
            rows[: 2 * self.across.training] + outer[:, None, None] + np.arange(self.along.width)
        )
        beside = self.along.beside_guard(outer, self.guard[which])
        pierced = rows[2 * self.across.training :] + beside[:, None]
        return np.hstack([whole.reshape(len(which), -1), pierced.reshape(len(which), -1)])

    def under_test(self, which: Array) -> Array:
        """Return the index of some cells' own snapshots, as `members` does."""
        return (self.across.width - 1) * self.length + self.cells[which]


@dataclass(frozen=True)
class Tile:
    """Lines ``numbers``; each row of the array holds ``repeats`` of them, end to end."""

    plan: Plan
    numbers: range
    first: int  # the sub-grid index of position 0 in a row's first line
    repeats: int
    offset: int  # which sub-grid

    def locate(self, shape: tuple[int, ...]) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        """Index an array ``(..., across, along)``: the snapshots to read and cells to write."""
        plan, step = self.plan, self.plan.along.step
        line, segment = np.divmod(np.arange(self.numbers.start, self.numbers.stop), self.repeats)
        *batch, row = np.unravel_index(line, shape[:-1])
        positions = (self.first + segment * len(plan.cells))[:, None] + np.arange(plan.length)
        if plan.along.wrap:
            positions %= len(range(self.offset, shape[-1], step))
        columns = self.offset + step * positions
        rows = plan.across.window_rows(row, shape[-2])
        read = *(each[:, None, None] for each in batch), rows[:, :, None], columns[:, None, :]
        return read, (*(each[:, None] for each in (*batch, row)), columns[:, plan.cells])


def cut(
    shape: tuple[int, ...], along: Span, across: Span, snapshot_bytes: int, n_results: int
) -> Iterator[Tile]:
    """Cover an array ``(..., across, along)`` with tiles of bounded size."""
    n_rows, position_bytes = prod(shape[:-1]), across.width * snapshot_bytes
    longest = min(_TILE_BYTES // position_bytes, _TILE_RESULTS // n_results, 2**15) // LANES
    longest = max(longest, min(4 * along.width, 4 * longest), 16)
    for offset in range(along.step):
        length = len(range(offset, shape[-1], along.step))
        for start, count, repeats in _pieces(length, along, n_rows, longest):
            cells = start + np.arange(count)
            outer, guard = along.box_starts(cells, length)
            first = int(outer[0])
            plan = Plan(along, across, cells - first, outer - first, guard - first)
            room = min(
                _TILE_BYTES // (position_bytes * plan.length), _TILE_RESULTS // (count * n_results)
            )
            size, total = max(room // LANES, 1) * LANES, n_rows * repeats
            for line in range(0, total, size):
                yield Tile(plan, range(line, min(line + size, total)), first, repeats, offset)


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
