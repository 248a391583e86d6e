"""Running a plan on data in memory, tile by tile."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from joblib import cpu_count, parallel

from .._optional import with_progress
from .._survey import Evidence
from .._typing import Array
from .._validation import check_count, dtype_of
from ._plan import ScanPlan
from ._scorer import Scorer
from ._tiles import Tile, cut
from ._window import Span


def count_threads(n_jobs: int | None) -> int:
    """Count local threads as joblib counts jobs, whatever backend it would send them to."""
    if n_jobs is None:
        n_jobs = parallel.get_active_backend()[1] or 1
    if not check_count(abs(n_jobs), "n_jobs"):
        raise ValueError("n_jobs cannot be 0. Use 1 for one thread, or -1 for all.")
    return int(n_jobs if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1))


def run(
    plan: ScanPlan, evidence: Evidence, n_jobs: int | None = None, progress: bool = False
) -> Array:
    """Return the statistic of each cell of the evidence's data, and each member of the bank."""
    X, scorer, members = evidence.values, Scorer(plan, evidence), plan.members
    result = np.empty((*X.shape[:-1], members))

    # Slide along the axis on which the window is longer.
    *others, along = sorted(plan.spans, key=lambda span: span.reach)
    across = others[0] if others else Span(X.ndim - 1, 0, 0)
    grid = (*X.shape[:-1], 1)  # a 1-D window has its height along the spare axis
    snapshot_bytes = X.shape[-1] * np.dtype(dtype_of(evidence.field)).itemsize
    tiles = list(cut(grid, along, across, snapshot_bytes, members, not scorer.in_place))

    def fill(tile: Tile) -> None:
        (rows, columns), cells = tile.locate(grid), tile.windows.cells
        own = rows[:, -1:] + columns[:, cells[0] : cells[-1] + 1]
        result.reshape(-1, members)[own] = scorer(rows, columns, tile.windows)

    threads = min(count_threads(n_jobs), len(tiles))
    pool = ThreadPoolExecutor(max(threads, 1))
    try:
        done = pool.map(fill, tiles) if threads > 1 else map(fill, tiles)
        for _ in with_progress(done, len(tiles), "Scanning", progress):
            pass
    finally:
        pool.shutdown(cancel_futures=True)
    return result
