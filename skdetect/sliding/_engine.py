"""The statistic of every cell of an array in memory, tile by tile."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from joblib import effective_n_jobs

from .._optional import with_progress
from .._typing import Array
from .._validation._arrays import dtype_of
from ..detectors._problem import Problem
from ..theory._rule import Formula
from ._scorer import Scorer
from ._survey import Sample, Survey
from ._tiles import Tile, cut
from ._window import Span


@dataclass(frozen=True)
class Job:
    """Everything about a scan but its data."""

    problem: Problem
    formula: Formula
    spans: tuple[Span, ...]
    bank: Array | None  # (members, N, rank)
    compiled: bool

    def run(
        self,
        X: Array,
        survey: Survey | None = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> Array:
        """Return the statistic, with a last axis for the bank if there is one."""
        field = self.problem.shape.sizes.field
        survey = Survey(Sample.of(X, field), self.problem) if survey is None else survey
        members = 1 if self.bank is None else len(self.bank)
        result = np.empty((*X.shape[:-1], members))

        # Slide along the axis on which the window is longer.
        *others, along = sorted(self.spans, key=lambda span: span.reach)
        across = others[0] if others else Span(X.ndim - 1, 0, 0)
        grid = (*X.shape[:-1], 1)  # a 1-D window has its height along the spare axis
        scorer = Scorer(
            X, survey, self.problem.shape, self.formula.rule(), self.bank, self.compiled
        )
        snapshot_bytes = X.shape[-1] * np.dtype(dtype_of(field)).itemsize
        tiles = list(cut(grid, along, across, snapshot_bytes, members, not scorer.in_place))

        def fill(tile: Tile) -> None:
            (rows, columns), cells = tile.locate(grid), tile.plan.cells
            own = rows[:, -1:] + columns[:, cells[0] : cells[-1] + 1]
            result.reshape(-1, members)[own] = scorer(rows, columns, tile.plan)

        threads = min(effective_n_jobs(1 if n_jobs is None else n_jobs), len(tiles))
        pool = ThreadPoolExecutor(max(threads, 1))
        try:
            done = pool.map(fill, tiles) if threads > 1 else map(fill, tiles)
            for _ in with_progress(done, len(tiles), "Scanning", progress):
                pass
        finally:
            pool.shutdown(cancel_futures=True)
        return result[..., 0] if self.bank is None else result
