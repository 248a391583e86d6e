"""The plain route to the statistics of cells, on which every quicker one falls back.

Cells are named by their flat index. A result has a last axis that the plan's ``finish`` fills.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._survey import Evidence
from .._typing import Array
from ._plan import ScanPlan, best_member
from ._snapshots import Snapshots
from ._tiles import boxes, whole_windows

# Forming S squares the condition number. A cell's loss is how much that magnifies rounding errors.
_HARMLESS_LOSS = 1e4
MOST_CELL_LOSS = 1e9  # in m1, which then keeps six digits or more; beyond it, QR redoes the cell
_BATCH_VALUES = 2**17

Found = tuple[Array, Array, Array]  # m1 and m2, (cells, members), and each cell's loss
Each = Callable[[Callable[[Any], None], Sequence[Any]], None]  # does some work on every item


class Scorer:
    """Scores the cells of one array under one plan, training for each as ``fit`` does."""

    def __init__(self, plan: ScanPlan, evidence: Evidence, snapshots: Snapshots) -> None:
        self._plan, self._evidence, self._snapshots = plan, evidence, snapshots

    def sweep(self, holed: Array | None, each: Each) -> Array:
        """Score all cells with their whole windows. Those marked as ``holed`` may be left out."""
        plan, grid, sizes = self._plan, self._snapshots.grid, self._plan.problem.sizes
        result = np.empty((*grid, plan.width))
        flat = result.reshape(-1, plan.width)

        def fill(cells: Array) -> None:
            if len(cells := cells if holed is None else cells[~holed[cells]]):
                flat[cells] = self.cells(whole_windows(cells, grid, plan.spans))

        rank = 0 if sizes.signal_rank == sizes.n_free else sizes.signal_rank
        values = max(sizes.n_channels, plan.members * (rank + 1) ** 2)
        each(fill, list(boxes(grid, plan.spans, values)))
        return result

    def cells(self, windows: Array) -> Array:
        """Score cells from rows of flat indices: the training cells', and last their own."""
        with np.errstate(all="ignore"):
            found = self._nothing(len(windows))
            return self._complete(found, windows.__getitem__, windows.shape[1] - 1)

    def _nothing(self, count: int) -> Found:
        m1, m2 = np.full((2, count, self._plan.members), np.nan)
        return m1, m2, np.full(count, np.nan)

    def _batches(self, which: Array, K: int) -> Iterator[Array]:
        N, signals = self._snapshots.X.shape[-1], self._evidence.whitening.signals
        size = max(1, _BATCH_VALUES // max(N * K, N * N, 0 if signals is None else signals.size))
        return (which[start : start + size] for start in range(0, len(which), size))

    def _complete(
        self, found: Found, windows: Callable[[Array], Array], K: int, wanted: Any = True
    ) -> Array:
        """Redo the ``wanted`` cells that lost too many digits; ``windows`` gives their rows."""
        m1, m2, loss = found
        if not self._plan.problem.sizes.assume_centered:
            m1, m2 = m1 * (K / (K + 1)), m2 * (K / (K + 1))
        doubtful = np.flatnonzero(wanted & ~(loss < _HARMLESS_LOSS))
        smallness = np.sqrt((1 + m2[doubtful] / np.abs(m1[doubtful])).max(axis=-1))
        for which in self._batches(doubtful[~(loss[doubtful] * smallness < MOST_CELL_LOSS)], K):
            redone = self._by_qr(windows(which))
            m1[which], m2[which] = redone if m1.shape[1] > 1 else best_member(*redone)
        return self._plan.finish(m1, m2, K)

    def _by_qr(self, windows: Array) -> tuple[Array, Array]:
        data, whitening = self._snapshots.read(windows), self._evidence.whitening
        m1, m2, _ = self._nothing(len(data))
        if (sound := np.isfinite(data).all(axis=(1, 2))).any():
            trained = whitening.train(data[sound, :-1], self._evidence.data.precision, by_qr=True)
            found = whitening.invariants(trained, data[sound, -1:])
            m1[sound], m2[sound] = (each[:, 0] for each in found)
        return m1, m2
