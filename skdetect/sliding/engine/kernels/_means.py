"""Cell-averaging CFAR: sums down the columns, then along each row, with nothing subtracted.

Sums of four neighbours are made once and used by every window that holds all four.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...._typing import Array
from . import LANES
from ._nearest import Search, find_usable, is_inside
from .tracing import Buffer, Memory, Value, Variable, forever, kernel, loop, when
from .tracing.functions import any_lane, minimum, pack, where

Row = Callable[[Value], Buffer]


def ring_ratios(planes: Array, boxes: list[Array], sizes: Any, K: int) -> Array:
    """Return each cell's value over the mean of its K training cells.

    ``boxes`` say where the outer and guard boxes start, for each row and column, and ``sizes`` has
    their heights and then their widths. A row has at least eight cells.
    """
    packs = (planes.shape[2] // LANES + 3) | 1  # rows then fall on different cache sets
    work = Memory().packs("work", 4 + (1 << sizes[0].bit_length()), packs).view(float)
    work[:4], out = 0, np.empty(planes.shape)
    _by_rows(planes, *boxes, sizes, K, work, out)
    return out


def _sum_fours(rows: list[Buffer], length: Value, out: Buffer) -> None:
    for start in loop(0, length, LANES):
        j = minimum(start, length - LANES)
        a, b, c, d = (row.pack_at(j) for row in rows)
        out[j:].as_packs()[0] = (a + b) + (c + d)


class _Sums:
    """Four packs of sums, which keep the adders busy. None of them starts after ``last``."""

    def __init__(self, first: Value, last: Value, zero: Value) -> None:
        self._places = [minimum(first + k * LANES, last) for k in range(4)]
        self._totals = [Variable(zero) for _ in self._places]

    def add(self, singles: Row, fours: Row | None, start: Any, stop: Value) -> None:
        """Add the rows from ``start`` to ``stop``, by their sums of four as far as those go."""
        rest = start if fours is None else stop - (stop - start) % 4
        for rows, ends in ((fours, (start, rest, 4)), (singles, (rest, stop))):
            for k in loop(*ends) if rows else ():
                for total, place in zip(self._totals, self._places, strict=True):
                    total += rows(k).pack_at(place)  # type: ignore[misc]

    def store(self, out: Buffer) -> None:
        for total, place in zip(self._totals, self._places, strict=True):
            out[place:].as_packs()[0] = total


def _edge(work: Buffer, columns: Buffer, width: Value, hole: Value, j: Value) -> None:
    """Sum the windows of the cells from ``j`` on, whose outer box lies flush at one edge."""
    (outside, whole, sums, ring), first = (work[k] for k in range(4)), columns[0, j]
    before, after = Variable(0.0), Variable(0.0)
    for k in loop(width - hole + 1):
        sums[k] = before
        before += whole[first + k]
    for k in loop(width - hole):
        after += whole[first + width - 1 - k]
        sums[width - hole - 1 - k] += after
    for cell in loop(j, j + width // 2):
        total = Variable(sums[(guard := columns[1, cell]) - first])
        for k in loop(guard, guard + hole):
            total += outside[k]
        ring[cell] = total


@kernel
def _by_rows(
    planes: Buffer, rows: Buffer, columns: Buffer, sizes: Any, K: Value, work: Buffer, out: Buffer
) -> None:
    """Fill ``out`` a row at a time.

    The first rows of ``work`` get each column's sum ``outside`` the guard box and over the
    ``whole`` outer box, sums of four of those ``along`` the row, and each cell's ``ring``.
    The others are a circular buffer for sums of four rows of the map.
    """
    (height, pierced, width, hole), length = sizes, planes.shape[2]
    outside, whole, along, ring = (work[k] for k in range(4))
    reach, side, zero = width // 2, (width - hole) // 2, whole.as_packs().zero

    def fours(row: Value) -> Buffer:
        return work[4 + (row & (work.shape[0] - 5))]

    for plane in loop(planes.shape[0]):
        values, made = planes[plane], Variable(0)
        for i in loop(planes.shape[1]):
            top, guard = rows[0, i], rows[1, i]
            with forever() as leave_if:
                leave_if(made + 4 > top + height)
                _sum_fours([values[made + k] for k in range(4)], length, fours(made))
                made += 1
            for first in loop(0, length, 4 * LANES):
                sums = _Sums(first, length - LANES, zero)
                sums.add(values.__getitem__, fours, top, guard)
                sums.add(values.__getitem__, fours, guard + pierced, top + height)
                sums.store(outside)
                sums.add(values.__getitem__, fours, guard, guard + pierced)
                sums.store(whole)
            _sum_fours([whole[k:] for k in range(4)], length, along)
            for first in loop(0, length - 2 * reach, 4 * LANES):
                sums = _Sums(first, length - 2 * reach - 1, zero)
                for start in (0, side + hole):
                    sums.add(lambda k: whole[k:], lambda k: along[k:], start, start + side)
                sums.add(lambda k: outside[k:], None, side, side + hole)
                sums.store(ring[reach:])
            for end in loop(2):
                _edge(work, columns, width, hole, end * minimum(length - reach, length - 1))
            for first in loop(0, length, LANES):
                total = ring.pack_at(j := minimum(first, length - LANES))
                ratios = values[i].pack_at(j) * K / total
                out[plane, i, j:].as_packs()[0] = where(total > 0, ratios, np.nan)


def _sum_in_a_row(search: Search, powers: Buffer, first: Value, counts: list[Value]) -> Value:
    """Return the sums for the eight cells from ``first`` on, which share the search's shifts."""
    totals, left, entry = Variable(pack(0.0)), Variable(pack(counts)), Variable(0)
    with forever() as leave_if:
        leave_if(~any_lane(left > 0) | (entry == search.shifts.shape[0]))
        usable = search.usable.pack_at(other := first + search.shifts[entry])
        totals += where(usable & (left > 0), powers.pack_at(other), 0.0)
        left -= where(usable, 1.0, 0.0)
        entry += 1
    return totals


@kernel
def nearest_sums(
    search: Search, powers: Buffer, cells: Buffer, counts: Buffer, spare: Buffer, out: Buffer
) -> None:
    """Sum the powers of each cell's nearest usable cells, of which there must be its count.

    Away from the edges, cells that lie in a row go together. ``spare`` has room for K cells.
    """
    farthest = sum(axis.reaches[2] * axis.step * axis.stride for axis in search.axes)
    k = Variable(0)
    with forever() as leave_if:
        leave_if(k == cells.shape[0])
        first, totals, run = cells[k], Variable(pack(0.0)), Variable(1)
        together = is_inside(search, first) & (first + farthest + LANES <= powers.shape[0])
        with when(together):
            for lane in loop(1, minimum(LANES, cells.shape[0] - k)):
                follows = (run == lane) & (cells[k + lane] == first + lane)
                run += follows & is_inside(search, first + lane)
            own = [counts[k + minimum(lane, run - 1)] * (run > lane) for lane in range(LANES)]
            totals.set(_sum_in_a_row(search, powers, first, own))
        with when(~together):
            for each in loop(find_usable(search, first, 0, counts[k], spare)):
                totals += powers[spare[each]]
        for lane in loop(run):
            out[k + lane] = totals.lane(lane)
        k += run
