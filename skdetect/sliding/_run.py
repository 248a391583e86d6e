"""Running a plan on data in memory: tile by tile, and then the cells whose windows have holes."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
from joblib import cpu_count, parallel

from .._optional import with_progress
from .._survey import Evidence
from .._typing import Array
from .._validation import check_count, dtype_of
from ._censor import find_targets
from ._nearest import nearest_windows, touched
from ._plan import ScanPlan
from ._scorer import Scorer
from ._snapshots import Snapshots
from ._tiles import Tile, boxes, cut, whole_windows
from ._window import Span

_BATCH_VALUES = 2**20


def count_threads(n_jobs: int | None) -> int:
    """Count local threads as joblib counts jobs, whatever backend it would send them to."""
    if n_jobs is None:
        n_jobs = parallel.get_active_backend()[1] or 1
    if not check_count(abs(n_jobs), "n_jobs"):
        raise ValueError("n_jobs cannot be 0. Use 1 for one thread, or -1 for all.")
    return int(n_jobs if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1))


class Run:
    """A plan on one array. ``excluded`` maps the cells that are tested, but never trained on."""

    def __init__(self, plan: ScanPlan, evidence: Evidence, excluded: Array | None = None) -> None:
        self.plan, self.evidence, self._excluded = plan, evidence, excluded
        self.snapshots = Snapshots(evidence)

    @cached_property
    def sound(self) -> Array:
        return self.snapshots.sound()

    @cached_property
    def usable(self) -> Array:
        """The map of the cells to train on."""
        usable = self.sound if self._excluded is None else self.sound & ~self._excluded
        if self.plan.censoring is None:
            return usable
        return usable & ~find_targets(self.plan.censoring, self.snapshots, usable, self.plan.spans)

    def windows(self, cells: Array) -> Iterator[Array]:
        """Yield the windows that some cells really have, as `nearest_windows` does."""
        problem = self.plan.problem
        ratio = 0.94 if self.plan.null.exact else 0.8  # a simulated law is costly
        least = problem.model.least_secondary(problem.sizes)
        return nearest_windows(cells, self.usable, self.plan.spans, least, ratio)

    def scores(self, n_jobs: int | None = None, progress: bool = False) -> Array:
        """Return what the plan's ``finish`` gives for each cell."""
        plan, X = self.plan, self.snapshots.X
        scorer = Scorer(plan, self.evidence, self.snapshots)
        done = scorer.whole()
        result = np.empty((*X.shape[:-1], plan.width)) if done is None else done
        flat, holed = result.reshape(-1, plan.width), None
        if plan.mends and not self.usable.all():
            holed = (touched(~self.usable, plan.spans) | ~self.sound).ravel()

        # Slide along the axis on which the window is longer.
        *others, along = sorted(plan.spans, key=lambda span: span.reach)
        across = others[0] if others else Span(X.ndim - 1, 0, 0)
        grid = (*X.shape[:-1], 1)  # a 1-D window has its height along the spare axis
        snapshot_bytes = X.shape[-1] * np.dtype(dtype_of(self.evidence.field)).itemsize
        tiles = cut(grid, along, across, snapshot_bytes, plan.members, not scorer.in_place)

        def fill(tile: Tile) -> None:
            (rows, columns), cells = tile.locate(grid), tile.windows.cells
            own = rows[:, -1:] + columns[:, cells[0] : cells[-1] + 1]
            if (skip := None if holed is None else holed[own]) is None or not skip.all():
                flat[own] = scorer.tile(rows, columns, tile.windows, skip)

        def mend(cells: Array) -> None:
            for windows in self.windows(cells):
                flat[windows[:, -1]] = scorer.cells(windows)

        def share(cells: Array) -> None:
            if len(cells := cells if holed is None else cells[~holed[cells]]):
                flat[cells] = scorer.cells(whole_windows(cells, X.shape[:-1], plan.spans))

        if scorer.shares:
            _each(share, list(boxes(X.shape[:-1], plan.spans, X.shape[-1])), n_jobs, progress)
        elif done is None:
            _each(fill, list(tiles), n_jobs, progress)
        if holed is not None:
            flat[holed] = np.nan
            cells = np.flatnonzero(holed & self.sound.ravel())
            size = max(64, _BATCH_VALUES // (plan.problem.sizes.n_secondary + 8 * plan.members))
            _each(mend, [cells[k : k + size] for k in range(0, len(cells), size)], n_jobs, False)
        return result


def _each(
    work: Callable[[Any], None], items: Sequence[Any], n_jobs: int | None, progress: bool
) -> None:
    threads = min(count_threads(n_jobs), len(items))
    pool = ThreadPoolExecutor(max(threads, 1))
    try:
        done = pool.map(work, items) if threads > 1 else map(work, items)
        for _ in with_progress(done, len(items), "Scanning", progress):
            pass
    finally:
        pool.shutdown(cancel_futures=True)
