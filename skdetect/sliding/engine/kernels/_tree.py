"""`SharedRoute` as a kernel: cells are halved until each is alone.

At first a group only adds to a scatter matrix. Eliminating that matrix then leaves G, the inner
products of the group's other snapshots and the signals. From there on, each half trains on the
snapshots that all its cells have, by eliminating them from ``I + G``, and drops those that none
has. At a single cell, its forms are what is left.
"""

from typing import Any, NamedTuple

import numpy as np

from ...._typing import Array
from .._groups import Forms, Group
from .._route import MOST_CELL_LOSS
from . import LANES
from ._panels import Matrix, border, copy_part, eliminate, mirror, read_forms, subtract_products
from .tracing import Buffer, Memory, Value, Variable, kernel, loop, when
from .tracing.functions import clip, maximum, minimum, where

_TRAINS, _TESTED = 2, 1  # bits, whose sum over some cells also shows a snapshot that all train on
_MOST_UNSHARED = 2.5  # for each channel: the measured balance between G's size and factoring again


class _Tree(NamedTuple):
    """The cells, and the memory in which they are halved."""

    forms: Any
    vectors: Any  # the snapshots, and last the signals
    signals: Any  # which vectors fill the signal panels
    group: Any
    least_shared: Any  # a scatter matrix of fewer snapshots is not factored
    order: Any  # of the cells, such that each half is a stretch
    slots: Any  # each cell's column in ``uses``
    tally: Any  # this and the next two have an entry for each vector
    held_until: Any  # the end of the last stretch of cells whose scatter matrix took it in
    numbers: Any  # its row in G
    lists: Any  # (2, room): of vectors or of rows, for the step at hand
    factors: Any
    uses: Any  # (rows of G, cells of its group)


def find_forms(
    forms: Forms, vectors: Array, n_signals: int, group: Group, least_shared: int, memory: Memory
) -> None:
    """Fill a group's forms. The last of the ``vectors`` are the signals, member by member."""
    (total, width), rank = vectors.shape, forms.sizes.shape[2] - 1
    in_panel = LANES - LANES % max(rank, 1)  # no member lies in two panels
    panel, lane = np.divmod(np.arange(-(-n_signals // in_panel) * LANES), LANES)
    signals = total - n_signals + np.minimum(panel * in_panel + lane, n_signals - 1)
    most, room = int(_MOST_UNSHARED * width) + 1, total + width + len(signals) + 3 * LANES
    uses, ids = np.empty((2, most + 1, most + 1), np.intp)
    own, count = vars(memory), len(group.cells)
    own.setdefault("size", (width + most + 2 * LANES) ** 2 // LANES)
    while True:  # the halves' memory is known only once they have been made
        cells = np.arange(count), np.empty(count, np.intp)
        spare = [*np.zeros((3, total), np.intp), np.empty((2, room), np.intp), np.empty(room), uses]
        tree = _Tree(forms, vectors, signals, group, least_shared, *cells, *spare)
        work = memory.packs("work", own["size"], dtype=vectors.dtype)
        work[: (width + 2 * LANES) ** 2 // LANES] = 0  # the scatter matrix of no snapshots
        needed = _share(tree, Matrix(work, 0, width, 0, 0), ids, 0, count)
        if needed <= len(work):
            return
        own["size"] = 3 * needed // 2


def _halve(tree: _Tree, low: Value, high: Value) -> Value:
    """Part ``order[low:high]`` at the middle of its widest coordinate, and return where."""
    order, places = tree.order, tree.group.places
    widest, axis, middle, cut = Variable(-1), Variable(0), Variable(0), Variable(low)
    for k in loop(places.shape[1]):
        least, most = Variable(places[order[low], k]), Variable(places[order[low], k])
        for cell in loop(low + 1, high):
            least.set(minimum(least, places[order[cell], k]))
            most.set(maximum(most, places[order[cell], k]))
        with when(most - least > widest):
            widest.set(most - least)
            axis.set(k)
            middle.set((least + most) // 2)
    for cell in loop(low, high):
        with when(places[order[cell], axis] <= middle):
            order[cut], order[cell] = order[cell], order[cut]
            cut += 1
    return minimum(cut, high - 1)


def _sort(tree: _Tree, parent: Matrix, ids: Buffer, low: Value, high: Value) -> Matrix:
    """Lay out the matrix of some cells, and list its rows in the parent and its kept ``ids``."""
    pivots, kept, rows, spare = Variable(0), Variable(0), tree.lists[0], tree.lists[1]
    for k in loop(parent.kept):
        some, every, uses = Variable(0), Variable(_TRAINS), tree.uses[ids[0, k]]
        for cell in loop(low, high):
            some.set(some | (use := uses[tree.slots[tree.order[cell]]]))
            every.set(every & use)
        with when(every > 0):
            rows[pivots] = parent.first + k
            pivots += 1
        with when((every == 0) & (some > 0)):
            spare[kept], ids[1, kept] = parent.first + k, ids[0, k]
            kept += 1
    matrix = parent._replace(start=parent.end, pivots=pivots.now(), kept=kept.now())
    for row in loop(pivots, matrix.main * LANES):  # padding repeats a snapshot
        rows[row] = spare[clip(row - matrix.first, 0, kept - 1)]
    return matrix


@kernel
def _descend(
    tree: _Tree, parent: Matrix, sign: Value, ids: Buffer, low: Value, high: Value
) -> Value:
    """Find the forms of both halves of ``order[low:high]``, and return the packs that it takes."""
    mirror(parent)
    cut, needed = _halve(tree, low, high), Variable(0)
    for half in loop(2):
        start, stop = where(half == 0, low, cut), where(half == 0, cut, high)
        matrix = _sort(tree, parent, ids, start, stop)
        with when(needed.set(maximum(needed, matrix.end)) <= matrix.work.shape[0]):
            copy_part(matrix, parent, tree.lists[0], sign)
            eliminate(matrix, 1.0, tree.factors)
            with when(stop - start == 1):
                read_forms(matrix, 0, 1.0, tree.forms.values[tree.group.cells[tree.order[start]]])
            with when(stop - start > 1):
                needed.set(maximum(needed, _descend(tree, matrix, 1.0, ids[1:], start, stop)))
    return needed


def _start_cells(tree: _Tree, root: Matrix, low: Value, high: Value, shared: Value) -> Value:
    """Note what each cell uses, its loss of digits, and its forms before any halving.

    Return the least loss.
    """
    (values, sizes, loss), group, least = tree.forms, tree.group, Variable(np.inf)
    for k in loop(root.kept):
        tree.factors[k] = 1 - root.column(root.first + k)[root.first + k].real
        for slot in loop(high - low):
            tree.uses[k, slot] = 0
    for slot in loop(high - low):
        most, cell = Variable(0.0), tree.order[low + slot]
        for k in loop(group.rest.shape[1]):
            with when((number := tree.numbers[group.rest[cell, k]]) >= 0):
                tree.uses[number, slot] = _TRAINS
                most.set(maximum(most, tree.factors[number]))
        own, place = tree.numbers[group.own[cell]], group.cells[cell]
        tree.uses[own, slot], tree.slots[cell], loss[place] = _TESTED, slot, shared + most
        least.set(minimum(least, shared + most))
        read_forms(root, own, -1.0, values[place])
        for member in loop(sizes.shape[1]):
            for k in loop(sizes.shape[2]):
                sizes[place, member, k] = values[place, member, k, k].real
    return least


def _factor(tree: _Tree, root: Matrix, negated: Matrix) -> Value:
    """Eliminate the scatter matrix, which leaves minus G, and return the loss of digits."""
    chosen, end, shared = tree.lists[0], root.main * LANES - root.first, Variable(0.0)
    for k in loop(root.kept, end + tree.signals.shape[0]):  # padding repeats a snapshot
        chosen[k] = chosen.or_else(k < end, tree.signals)[maximum(k - end, 0)]
    border(root, negated, tree.vectors, chosen)
    eliminate(root, 0.0, tree.factors)
    for k in loop(root.pivots):
        shared -= negated.column(k)[k].real * tree.factors[k] * tree.factors[k]
    return shared


def _list_snapshots(tree: _Tree, low: Value, high: Value) -> tuple[Value, Value, Value]:
    """List the snapshots that some cells use but do not share, and those that they newly share.

    Return the lengths of both lists, and how many are shared in all.
    """
    listed, newly, group = tree.lists[0], tree.lists[1], tree.group
    used, kept, new = Variable(0), Variable(0), Variable(0)

    def count(snapshot: Value, use: int) -> None:
        listed[used], before = snapshot, tree.tally[snapshot]
        tree.tally[snapshot] = before + use
        used.set(used + (before == 0))

    for cell in loop(low, high):
        count(group.own[tree.order[cell]], _TESTED)
        rest = group.rest[tree.order[cell]]
        for k in loop(rest.shape[0]):
            count(rest[k], _TRAINS)
    for k in loop(used):
        is_shared = tree.tally[snapshot := listed[k]] == _TRAINS * (high - low)
        tree.tally[snapshot], tree.numbers[snapshot] = 0, where(is_shared, -1, kept)
        listed[kept] = snapshot
        kept += ~is_shared
        with when(is_shared & (tree.held_until[snapshot] < high)):
            newly[new], tree.held_until[snapshot] = snapshot, high
            new += 1
    return kept.now(), new.now(), used - kept


@kernel
def _share(tree: _Tree, parent: Matrix, ids: Buffer, low: Value, high: Value) -> Value:
    """Find the forms of ``order[low:high]``, and return the packs of memory that it takes.

    ``parent`` is minus a scatter matrix that they share. It gives up if there are too few packs.
    """
    size, alone = parent.work.shape[0], high - low == 1
    near = alone | (2 * (high - low) <= tree.group.rest.shape[1])  # more have little in common
    kept, new, held = _list_snapshots(tree, low, where(near, high, low))
    negated = parent._replace(start=where(new > 0, parent.end, parent.start))
    root = negated._replace(start=negated.end, kept=kept, signals=tree.signals.shape[0] // LANES)
    small = alone | (kept < ids.shape[1]) & (high - low <= kept) & (held >= tree.least_shared)
    needed = Variable(maximum(negated.end + new * negated.main, where(small, root.end, 0)))
    done = Variable(alone)
    with when((new > 0) & (needed <= size)):
        subtract_products(negated, parent, tree.vectors, tree.lists[1], new)
    with when(small & (needed <= size)), when((shared := _factor(tree, root, negated)) < np.inf):
        # Repeated snapshots, as a resampled image has, can leave too few distinct ones shared.
        done.set(alone | (_start_cells(tree, root, low, high, shared) < MOST_CELL_LOSS))
        for k in loop(kept):
            ids[0, k] = k
        with when(done & ~alone):
            needed.set(_descend(tree, root, -1.0, ids, low, high))
    with when(~done):
        cut = _halve(tree, low, high)
        for start, stop in ((low, cut), (cut, high)):
            with when(needed <= size):
                needed.set(maximum(needed, _share(tree, negated, ids, start, stop)))
    return needed
