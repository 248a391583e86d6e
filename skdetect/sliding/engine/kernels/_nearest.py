"""The search for the nearest usable cells. `Windows` defines it, and has its twin in NumPy."""

from functools import lru_cache
from itertools import pairwise, product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ...._typing import Array
from ...window import Span
from .tracing import Buffer, Number, Value, Variable, forever, kernel, loop, value, when
from .tracing.functions import clip, minimum, where


class Axis(NamedTuple):
    """One axis of the window, in an array whose cells have flat indices."""

    length: Any
    stride: Any
    step: Any
    wrap: bool
    reaches: Any  # of the nested boxes, of which the first is the guard


class Search(NamedTuple):
    """A ring is what one box adds to the box within it."""

    usable: Any
    axes: tuple[Axis, ...]
    offsets: Any  # (entries, axes): every offset that a ring can have, nearest first
    rings: Any  # (places, 2): where each ring's entries start, for each place in `_rings`
    shifts: Any  # the same for a cell far from every edge, as flat offsets

    @classmethod
    def of(cls, usable: Array, spans: tuple[Span, ...], wide: tuple[Span, ...]) -> "Search":
        """Return the search through the window, and then on to the ``wide`` one."""
        reaches = tuple((s.inner, s.reach, w.reach) for s, w in zip(spans, wide, strict=True))
        axes = tuple(
            Axis(
                usable.shape[s.axis],
                prod(usable.shape[s.axis + 1 :]),
                s.step,
                s.wrap,
                np.array(own),
            )
            for s, own in zip(spans, reaches, strict=True)
        )
        offsets, rings = _rings(reaches)
        shifts = offsets[: rings[1, 0]] @ [axis.stride * axis.step for axis in axes]
        return cls(usable.ravel(), axes, offsets, rings, shifts)


@lru_cache(maxsize=8)
def _rings(reaches: tuple[tuple[int, ...], ...]) -> tuple[Array, Array]:
    """List the offsets for each place along each axis: in the middle, at the start, at the end.

    A box that lies flush at an edge reaches twice as far to the other side.
    """
    rings = []
    for place in product([(1, 1), (1, 2), (2, 1)], repeat=len(reaches)):
        for inner, outer in pairwise(np.array(reaches).T):
            back, on = np.transpose(place) * outer
            offsets = np.argwhere(np.ones(back + on + 1, bool)) - back
            offsets = offsets[(np.abs(offsets) > inner).any(axis=1)]
            rings.append(offsets[np.argsort((offsets**2).sum(axis=1), kind="stable")])
    starts = np.cumsum([0, *map(len, rings[:-1])])
    return np.ascontiguousarray(np.vstack(rings)), starts.reshape(-1, 2)


def _box(axis: Axis, own: Value, size: Value, reach: Value) -> tuple[Value, Value]:
    """Return a box's first offset and its width, for a cell in a sub-grid of this size."""
    width = minimum(2 * reach + 1, size)
    return 0 - width // 2 if axis.wrap else clip(own - reach, 0, size - width) - own, width


def _holds(box: list[tuple[Value, Value]], offset: list[Value]) -> Value:
    first, *others = ((d - low).is_index_of(n) for (low, n), d in zip(box, offset, strict=True))
    return first & others[0] if others else first


def _near_an_edge(search: Search, cell: Value, first_ring: Number, done: Any, visit: Any) -> None:
    places = []
    for axis, index in zip(search.axes, _indices(search, cell), strict=True):
        size = (axis.length - index % axis.step + axis.step - 1) // axis.step
        places.append((axis, index // axis.step, size))
    for ring in loop(first_ring, 2):
        place = value(0)
        for axis, own, size in places:
            reach = axis.reaches[ring + 1]
            side = where(own < reach, 1, where(own + reach < size, 0, 2))
            place = 3 * place + (0 if axis.wrap else side)
        hole, box = ([_box(*at, at[0].reaches[k]) for at in places] for k in (ring, ring + 1))
        left = Variable(prod(width for _, width in box) - prod(width for _, width in hole))
        entry = Variable(search.rings[place, ring])
        with forever() as leave_if:
            leave_if(done() | (left == 0))
            offset = [search.offsets[entry, k] for k in range(len(places))]
            other, held = cell, _holds(box, offset) & ~_holds(hole, offset)
            for (axis, own, size), d in zip(places, offset, strict=True):
                if axis.wrap:
                    d = where(own + d < 0, d + size, where(own + d < size, d, d - size))
                other = other + d * (axis.step * axis.stride)
            visit(where(held, other, cell), held)  # a branch here would be mispredicted often
            left -= held
            entry += 1


def _indices(search: Search, cell: Value) -> list[Value]:
    return [cell // axis.stride % axis.length for axis in search.axes]


def is_inside(search: Search, cell: Value) -> Value:
    """Tell whether a cell is so far from every edge that the search's ``shifts`` hold."""
    inside = value(True)
    for axis, index in zip(search.axes, _indices(search, cell), strict=True):
        margin = axis.reaches[2] * axis.step
        inside &= (index >= margin) & (index + margin < axis.length)
    return inside


def find_usable(
    search: Search, cell: Value, first_ring: int, wanted: Number, out: Buffer, stride: int = 1
) -> Value:
    """Put up to ``wanted`` usable cells in every ``stride``-th place, and return how many."""
    found, inside = Variable(0), is_inside(search, cell)

    def visit(other: Value, held: Number = True) -> None:
        out[found * stride] = other
        found.set(found + (search.usable[other] & held))

    with when(~inside):
        _near_an_edge(search, cell, first_ring, lambda: found == wanted, visit)
    entry = Variable(search.rings[0, first_ring])
    with when(inside), forever() as leave_if:
        leave_if((found == wanted) | (entry == search.shifts.shape[0]))
        visit(cell + search.shifts[entry])
        entry += 1
    return found


@kernel
def list_windows(search: Search, cells: Buffer, rows: Buffer, counts: Buffer) -> None:
    """Fill each cell's row with training cells, as far as there are any, but for its last place."""
    for k in loop(cells.shape[0]):
        counts[k] = find_usable(search, cells[k], 0, rows.shape[1] - 1, rows[k])
