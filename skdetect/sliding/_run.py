"""Running a plan on data in memory: all cells, and then those whose windows have holes."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Any

import numpy as np
from joblib import cpu_count, parallel

from .._optional import with_progress
from .._survey import Evidence
from .._typing import Array
from .._validation import check_count
from ._censor import find_targets
from ._nearest import nearest_windows, touched
from ._plan import ScanPlan
from ._routes import choose_scorer
from ._snapshots import Snapshots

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
        plan, holed = self.plan, None
        scorer = choose_scorer(plan, self.evidence, self.snapshots)
        if plan.mends and not self.usable.all():
            holed = (touched(~self.usable, plan.spans) | ~self.sound).ravel()
        result = scorer.sweep(holed, partial(_each, n_jobs=n_jobs, progress=progress))
        flat = result.reshape(-1, plan.width)

        def mend(cells: Array) -> None:
            for windows in self.windows(cells):
                flat[windows[:, -1]] = scorer.cells(windows)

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
