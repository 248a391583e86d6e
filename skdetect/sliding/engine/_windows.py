"""The cells that each cell trains on, as rows of flat indices that end with the cell's own.

A window that holds unusable cells takes the nearest usable ones instead, so K and the null law stay
the same. Only where too few are within reach is K lower.
"""

from collections.abc import Iterator
from functools import cached_property, reduce
from math import prod

import numpy as np

from ..._core import NoisePower
from ..._numerics import batches
from ..._typing import Array
from ..window import Span, count_training, widened
from ._plan import ScanPlan
from ._rotated import FOR_MODEL
from .kernels._nearest import Search, list_windows

# Each lower K needs its own law. A small window with an exact law can afford them all. For others K
# is rounded down to a power of a ratio: the first costs under 0.1 dB at K = 4N, and the second is
# for laws that have to be simulated.
_SMALL_WINDOW, _EXACT_RATIO, _SIMULATED_RATIO = 64, 0.94, 0.8
_NEVER = 2**62


class Windows:
    """The windows of a grid. ``usable`` and ``sound`` map the cells to train on and to test.

    Without those maps, every cell is tested, and trains on its whole window.
    """

    def __init__(
        self, plan: ScanPlan, grid: tuple[int, ...], maps: tuple[Array, Array] | None = None
    ) -> None:
        self._plan, self._grid, model = plan, grid, plan.problem.model
        self.usable, self._sound = maps or (np.array(True),) * 2
        self.whole, self._wide = bool(self.usable.all()), widened(plan.spans)
        self._halved = isinstance(model, NoisePower) and model.method in ("go", "so")
        # The compiled search lists cells by distance, and a user's model may depend on their order.
        self._any_order = type(model) in (*FOR_MODEL, NoisePower) and not self._halved

    @cached_property
    def search(self) -> Search:
        return Search.of(self.usable, self._plan.spans, self._wide)

    @cached_property
    def _few_unusable(self) -> bool:
        """True if so few cells will search in vain that counting `available` would cost more."""
        return bool(np.count_nonzero(self.usable) > 0.95 * self.usable.size)

    @cached_property
    def lost(self) -> Array:
        """The flat map of how many unusable cells each cell's own window holds."""
        return count_in_windows(~self.usable, self._plan.spans)

    @cached_property
    def available(self) -> Array:
        """The flat map of how many usable cells each cell can find."""
        return count_in_windows(self.usable, self._wide)

    @cached_property
    def all_full(self) -> bool:
        """True if the unusable cells are so sparse that every window is sure to find its K."""
        if not (self._few_unusable and all(s.fits(self._grid[s.axis]) for s in self._wide)):
            return False
        index, blocks = list(np.unravel_index(np.flatnonzero(~self.usable), self._grid)), 1
        for span in self._wide:  # a wide window lies in two blocks of its own size, or three
            index[span.axis] = index[span.axis] // (span.width * span.step)
            blocks *= 2 + span.wrap
        counts = np.unique(np.ravel_multi_index(index, self._grid), return_counts=True)[1]
        spare = count_training(self._wide) - count_training(self._plan.spans)
        return bool(blocks * counts.max(initial=0) <= spare)

    @cached_property
    def wanted(self) -> Array:
        """The flat map of the cells to score: those that are sound, and may find enough others."""
        sound, least = self._sound.ravel(), int(np.argmax(self.rungs > 0))
        return sound if self._few_unusable else sound & (self.available >= least)

    def counts(self, cells: Array) -> Array:
        """Return the K of some cells."""
        if self.all_full:
            return np.full(len(cells), self.rungs[-1])
        return self.rungs.take(self.available[cells], mode="clip")

    @cached_property
    def rungs(self) -> Array:
        """For each count of usable cells up to K, how many of them a window takes; 0 if too few."""
        problem, exact = self._plan.problem, self._plan.null.without_caveat().exact
        K, least = problem.sizes.n_secondary, problem.model.least_secondary(problem.sizes)
        if exact and K <= _SMALL_WINDOW:
            ladder = np.arange(least, K + 1)
        else:
            steps = K * (_EXACT_RATIO if exact else _SIMULATED_RATIO) ** np.arange(200)
            ladder = np.maximum(steps.astype(int), least)
        rungs = np.zeros(K + 1, np.min_scalar_type(K))  # small numbers sort quickly
        rungs[ladder] = ladder
        return np.maximum.accumulate(rungs)

    def of(self, cells: Array) -> Iterator[Array]:
        """Yield the cells' rows in groups that share their K. A cell with too few gets none."""
        spans, K = self._plan.spans, count_training(self._plan.spans)
        if not len(cells):
            return
        if not self.whole and self._any_order and self._plan.uses_kernels:
            rows, counts = np.empty((len(cells), K + 1), np.intp), np.empty(len(cells), np.intp)
            list_windows(self.search, np.ascontiguousarray(cells), rows, counts)
            for own, count in by_count(self.rungs[counts]):
                rows[own, count] = cells[own]
                yield rows if count == K and len(own) == len(rows) else rows[own, : count + 1]
            return
        rows, usable = whole_windows(cells, self._grid, spans), self.usable.ravel()
        if self.whole and not self._halved:
            yield rows
            return
        usable = np.broadcast_to(usable, prod(self._grid))
        changed: Array = np.asarray(self._halved | ~usable[rows[:, :-1]].all(axis=1))
        full, which = ~changed, np.flatnonzero(changed)
        for part in batches(len(which), 2 * K):
            flat, order = _candidates(cells[some := which[part]], self._grid, spans)
            order[~usable[flat]] = _NEVER
            for own, count in by_count(self.rungs.take((order < _NEVER).sum(axis=1), mode="clip")):
                # In the order of the window's positions, which a statistic of its halves needs.
                chosen = np.sort(np.argpartition(order[own], count - 1, axis=1)[:, :count], axis=1)
                chosen = np.take_along_axis(flat[own], chosen, 1)
                found = np.column_stack([chosen, cells[some[own]]])
                if count < K:
                    yield found
                else:
                    rows[some[own]], full[some[own]] = found, True
        if full.any():
            yield rows[full]


def by_count(counts: Array) -> Iterator[tuple[Array, int]]:
    """Yield where each count above zero stands, and that count."""
    order, end = counts.argsort(kind="stable"), 0
    for count, size in enumerate(np.bincount(counts).tolist()):
        end += size
        if count and size:
            yield order[end - size : end], count


def count_in_windows(marked: Array, spans: tuple[Span, ...]) -> Array:
    """Return the flat map of how many of each cell's training cells are marked."""
    outer = guard = marked
    for span in spans:
        outer, guard = _box_sums(outer, span, span.reach), _box_sums(guard, span, span.inner)
    return (outer - guard).ravel()


def _box_sums(counts: Array, span: Span, half: int) -> Array:
    """Return each cell's sum over its box of ``2 * half + 1`` cells, or over a shorter line."""
    kind = np.min_scalar_type(int(counts.max()) * (2 * half + 1))  # small numbers add quickly
    sums = np.empty(counts.shape, np.promote_types(kind, counts.dtype))
    for offset in range(span.step):
        part = np.moveaxis(counts, span.axis, 0)[offset :: span.step]
        out = np.moveaxis(sums, span.axis, 0)[offset :: span.step]
        width = min(2 * half + 1, len(part))
        edge = width // 2
        part = np.concatenate([part[len(part) - edge :], part, part[:edge]]) if span.wrap else part
        total = part = part.astype(sums.dtype, copy=False)
        # Each step doubles the cells in a sum, and adds one if the width's next bit is set.
        for done in (width >> shift for shift in range(width.bit_length() - 2, -1, -1)):
            total = total[done // 2 :] + total[: -(done // 2)]
            if done % 2:
                total = total[1:] + part[: len(total) - 1]
        first = 0 if span.wrap else edge
        out[:first], out[first + len(total) :] = total[0], total[-1]
        out[first : first + len(total)] = total[: len(out)]
    return sums


def whole_windows(cells: Array, grid: tuple[int, ...], spans: tuple[Span, ...]) -> Array:
    """Return rows of flat indices for some cells: the training cells', and last the cell's own."""
    index, shifts = np.unravel_index(cells, grid), []
    for span in spans:  # along each axis, few cells differ in where their box lies
        own, where = np.unique(index[span.axis], return_inverse=True)
        rows = span.window_rows(own, grid[span.axis])
        rows -= own[:, None]
        rows *= prod(grid[span.axis + 1 :])
        shifts.append((rows, where))
    kept = reduce(np.logical_or.outer, [np.arange(s.width) < 2 * s.training for s in spans])
    kept.flat[-1] = True
    flat = cells[:, None]
    for (rows, where), columns in zip(shifts, np.nonzero(kept), strict=True):
        flat = np.add(own := rows.take(columns, axis=1).take(where, axis=0), flat, out=own)
    return flat


def _candidates(
    cells: Array, grid: tuple[int, ...], spans: tuple[Span, ...]
) -> tuple[Array, Array]:
    """Return the cells within reach of each cell, and keys that sort the best first.

    The window's own cells come first, and then the others by distance. Keys depend only on the
    offsets, so that a block of a Dask array makes the same choice as the whole.
    """
    flat = cells = cells[:, None, None]  # the window's first axis goes down, and its second across
    index, (distance, ties) = np.unravel_index(cells, grid), np.zeros(2, int)
    in_box = in_guard = exists = np.array(True)
    for span, wide, shape in zip(spans, widened(spans), [(-1, 1), (1, -1)], strict=False):
        own, offset = np.divmod(index[span.axis], span.step)
        size = (grid[span.axis] - offset + span.step - 1) // span.step
        width = np.minimum(wide.width, size)
        first = own - width // 2 if span.wrap else np.clip(own - wide.reach, 0, size - width)
        places = first + np.arange(width.max()).reshape(shape)
        outer, guard = span.box_starts(own, size)
        flat = flat + (places % size - own) * (span.step * prod(grid[span.axis + 1 :]))
        distance = distance + (places - own) ** 2
        ties = ties * 2 * wide.width + (places - own + wide.width)
        exists = exists & (places < first + width)
        in_box = in_box & ((places >= outer) & (places < outer + span.width))
        in_guard = in_guard & ((places >= guard) & (places <= guard + 2 * span.inner))
    order = distance * (ties.max() + 1) + ties + ~in_box * (_NEVER // 2)
    order[in_guard | ~exists] = _NEVER
    return flat.reshape(len(cells), -1), order.reshape(len(cells), -1)
