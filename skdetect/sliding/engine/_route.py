"""The plain route to the statistics of cells, on which every quicker one falls back.

Cells are named by their flat index. A result has a last axis that the plan's ``finish`` fills.
"""

from collections.abc import Callable, Iterator
from math import prod
from typing import NamedTuple

import numpy as np

from ..._core import Sketch
from ..._numerics import batches
from ..._typing import Array
from ._plan import ScanPlan
from ._snapshots import Snapshots
from ._threads import Threads
from ._tiles import boxes, cells_in
from ._windows import Windows, by_count

# Forming S squares the condition number. A cell's loss is how much that magnifies rounding errors.
_HARMLESS_LOSS = 1e4  # twelve digits are left, so nothing more need be checked
MOST_CELL_LOSS = 1e9  # in m1, which then keeps six digits or more; beyond it, QR redoes the cell


class Found(NamedTuple):
    """Invariants ``(cells, members)``, or only those of each cell's best ``member``.

    A quick route gives each cell's ``loss``, and leaves out the factor for an unknown mean.
    """

    m1: Array
    m2: Array
    loss: Array | None = None
    member: Array | None = None


class Route:
    """Scores the cells of one array under one plan, training for each as ``fit`` does."""

    def __init__(
        self, plan: ScanPlan, sketch: Sketch, snapshots: Snapshots, windows: Windows
    ) -> None:
        self._plan, self._sketch, self._snapshots, self._windows = plan, sketch, snapshots, windows
        sizes = plan.problem.sizes
        rank = 0 if sizes.signal_rank == sizes.n_free else sizes.signal_rank
        self._cost = max(sizes.n_secondary, sizes.n_channels, plan.members * (rank + 1) ** 2) / 2

    @classmethod
    def is_usable_for(cls, plan: ScanPlan) -> bool:
        """Tell whether this route gives the core's result for the plan, and is worth taking."""
        return True

    def scores(self, threads: Threads) -> Array:
        """Return the results of all cells; NaN for those that have none."""
        self._results = np.empty((prod(self._snapshots.grid), self._plan.width))
        parts = boxes(self._snapshots.grid, self._plan.spans, self._cost, threads.count)
        threads.each(lambda box: self._score(cells_in(box)), parts)
        return self._results

    def score_again(self, cells: Array, windows: Windows) -> None:
        """Give some cells other windows, and change their `scores` in place."""
        self._windows = windows
        self._score(cells)

    def _quickly(self, windows: Array) -> Found:
        """Score rows of flat indices by the route's own method."""
        return self._plainly(windows)

    def _score(self, cells: Array, method: Callable[[Array], Found] | None = None) -> None:
        if len(cells) and not self._windows.whole:
            self._results[cells] = np.nan
            cells = cells[self._windows.wanted[cells]]
        with np.errstate(all="ignore"):
            for part in batches(len(cells), self._cost / 2, 128):  # a box is not cut again
                self._score_batch(cells[part], method or self._quickly)

    def _score_batch(self, cells: Array, method: Callable[[Array], Found]) -> None:
        for windows in self._windows.of(cells):
            self._store(windows[:, -1], method(windows), windows.shape[1] - 1)

    def _store_each(self, cells: Array, found: Found, counts: Array) -> None:
        """`_store` cells that each have their own K. A count of 0 leaves a cell as it is."""
        for own, K in by_count(counts):
            self._store(cells[own], Found(*(each[own] for each in found if each is not None)), K)

    def _store(self, cells: Array, found: Found, K: int) -> None:
        """Keep the results of some cells, and redo those that lost too many digits."""
        (m1, m2, loss, member), problem = found, self._plan.problem
        redone = cells[:0]
        if loss is not None:
            if not problem.sizes.assume_centered and problem.signal.n_looks == 1:
                m1, m2 = m1 * (K / (K + 1)), m2 * (K / (K + 1))
            if len(which := np.flatnonzero(~(loss < _HARMLESS_LOSS))):
                smallness = np.sqrt((1 + m2[which] / np.abs(m1[which])).max(axis=-1))
                which = which[~(loss[which] * smallness < MOST_CELL_LOSS)]
                m1[which], redone = np.nan, np.unique(cells[which])
        self._results[cells] = self._plan.finish(m1, m2, K, member)
        if len(redone):
            self._score(redone, self._plainly)

    def _batches(self, windows: Array) -> Iterator[Array]:
        sizes, signal = self._plan.problem.sizes, self._plan.problem.signal
        K = windows.shape[1] - 1
        rows = max(K + signal.n_looks, sizes.n_channels, signal.members * sizes.signal_rank)
        return (windows[part] for part in batches(len(windows), 2 * rows * sizes.n_channels))

    def _plainly(self, windows: Array) -> Found:
        def score(rows: Array) -> tuple[Array, Array]:
            Z = self._snapshots.read(rows[:, :-1])
            return self._by_core(Z, self._snapshots.read_looks(rows[:, -1], self._plan.spans[0])[0])

        return Found(*map(np.vstack, zip(*map(score, self._batches(windows)), strict=True)))

    def _by_core(self, Z: Array, looks: Array) -> tuple[Array, Array]:
        """Train on each cell's ``Z`` and score its ``looks``; NaN if a snapshot is missing.

        A plan that trains around missing cells also does without missing looks.
        """
        m1, m2 = np.full((2, len(Z), self._plan.members), np.nan)
        present = np.asarray(np.isfinite(looks).all(axis=2))
        testable = present.any(axis=1) if self._plan.trains_around else present.all(axis=1)
        if (sound := testable & np.isfinite(Z).all(axis=(1, 2))).any():
            trained = self._sketch.whitening.train(Z[sound], self._sketch.data.precision, True)
            law = self._plan.problem.with_secondary(Z.shape[1]).law
            m1[sound, None], m2[sound, None] = trained.score_present(looks[sound, None], law)
        return m1, m2
