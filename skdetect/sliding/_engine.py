"""The statistic of every cell of an array in memory, tile by tile."""

import importlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from .._geometry._factors import hermitian
from .._geometry._whitening import bank_invariants, energy
from .._optional import with_progress
from .._typing import Array
from .._validation._arrays import dtype_of, precision_of, to_field, zeros_are_blanks
from .._validation._subspaces import unit_columns
from ..detectors._problem import Problem
from ..theory._rule import Formula
from ._survey import Sample, Survey
from ._tiles import Plan, Tile, cut
from ._window import Span

# Forming S squares the condition number. Where that magnifies rounding errors by more than this,
# leaving m1 fewer than seven digits, the cell is redone by QR.
_MOST_LOSS = 1e9
_BATCH_VALUES = 2**17


@cache
def _launcher_class() -> Any:
    """Return the compiled kernel's launcher, or None if Numba cannot be used."""
    try:
        numba = importlib.import_module("numba")
    except ImportError:
        return None
    if numba.config.DISABLE_JIT:
        return None
    return importlib.import_module("._launcher", __package__).Launcher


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
        worker = _Worker(self, survey, X, result.reshape(-1, members))
        snapshot_bytes = X.shape[-1] * np.dtype(dtype_of(field)).itemsize
        tiles = list(cut(worker.grid, along, across, snapshot_bytes, members, not worker.in_place))
        threads = min(effective_n_jobs(1 if n_jobs is None else n_jobs), len(tiles))
        pool = ThreadPoolExecutor(max(threads, 1))
        try:
            done = pool.map(worker, tiles) if threads > 1 else map(worker, tiles)
            for _ in with_progress(done, len(tiles), "Scanning", progress):
                pass
        finally:
            pool.shutdown(cancel_futures=True)
        return result[..., 0] if self.bank is None else result


class _Worker:
    """Scores one tile: by Cholesky where that is accurate, and as ``fit`` does elsewhere."""

    def __init__(self, job: Job, survey: Survey, source: Array, target: Array) -> None:
        self.source, self.target, self.rule = source, target, job.formula.rule()
        self.grid = (*source.shape[:-1], 1)  # a 1-D window has its height along the spare axis
        self.sizes, self.model = job.problem.shape.sizes, job.problem.shape.model
        self.frame = survey.frame
        self.centre = survey.centre
        self.blank_zeros, self.precision = zeros_are_blanks(source), precision_of(source)
        self.rotation = survey.whitener
        self.bank = self.rotated_bank = None
        if job.bank is not None:
            gains = self.frame.gains[:, None]
            self.bank = np.array([(unit_columns(each * gains) / gains).T for each in job.bank])
            self.rotated_bank = self.bank @ self.rotation
        self.kernel = None
        if job.compiled and self.model == "sample" and (launcher := _launcher_class()):
            geometry = self.rotation, self.centre, self.frame.signal_rank, self.rotated_bank
            self.kernel = launcher(*geometry, self.blank_zeros)
        native = source.flags.aligned and source.dtype == dtype_of(self.sizes.field)
        self.in_place = self.kernel is not None and native and source.flags.c_contiguous

    def __call__(self, tile: Tile) -> None:
        rows, columns = tile.locate(self.grid)
        plan, K = tile.plan, self.sizes.n_secondary
        read = cache(partial(self._read, rows, columns))
        with np.errstate(all="ignore"):
            if self.kernel is not None:
                if self.in_place:
                    lines = self.source.reshape(-1, self.source.shape[-1]), rows, columns
                else:
                    lines = _as_lines(read(), rows, columns)
                m1, m2, loss = self.kernel(*lines, plan)
            else:
                m1, m2 = np.empty((2, len(rows), len(plan.cells), self.target.shape[-1]))
                loss = np.full(m1.shape[:2], np.nan)
                if self.model == "sample":
                    self._by_cholesky(read(), plan, m1, m2, loss)
            if self.centre is not None:
                m1, m2 = m1 * (K / (K + 1)), m2 * (K / (K + 1))
            if (doubtful := ~(loss < 1e4)).any():
                smallness = np.sqrt((1 + m2[doubtful] / m1[doubtful]).max(axis=-1))
                redo = np.flatnonzero(doubtful)[~(loss[doubtful] * smallness < _MOST_LOSS)]
                if redo.size:
                    self._by_qr(read(), plan, m1, m2, redo)
            own = rows[:, -1:] + columns[:, plan.cells[0] : plan.cells[-1] + 1]
            self.target[own] = self._statistic(m1, m2)

    def _read(self, rows: Array, columns: Array) -> Array:
        """Copy a tile's snapshots, in the order (line, row, position)."""
        X, flat = self.source, (rows[:, :, None] + columns[:, None, :]).ravel()
        if X.flags.c_contiguous:
            data = X.reshape(-1, X.shape[-1]).take(flat, axis=0)
        else:
            data = X[np.unravel_index(flat, X.shape[:-1])]
        return np.ascontiguousarray(to_field(data, self.sizes.field))

    def _statistic(self, m1: Array, m2: Array) -> Array:
        sound = m1 + m2 < 1e300
        if sound.all():
            return self.rule.statistic(m1, m2)
        statistic = np.full(m1.shape, np.nan)
        if sound.any():
            statistic[sound] = self.rule.statistic(m1[sound], m2[sound])
        return statistic

    def _snapshots(self, rows: Array) -> Array:
        """Make the blanked snapshots of a tile's copy NaN."""
        if self.blank_zeros:
            rows[~rows.any(axis=1)] = np.nan
        return rows

    def _windows(self, plan: Plan, which: Array, width: int) -> Iterator[tuple[Any, Array, Array]]:
        """Yield batches of cells: their place in the tile, their training rows and their own."""
        per_cell = width * max(
            self.sizes.n_secondary, width, 0 if self.bank is None else self.bank[..., 0].size
        )
        size = max(1, _BATCH_VALUES // per_cell)
        for start in range(0, len(which), size):
            line, cell = np.divmod(which[start : start + size], len(plan.cells))
            base = line * (plan.across.width * plan.length)
            yield (line, cell), base[:, None] + plan.members(cell), base + plan.under_test(cell)

    def _by_cholesky(self, data: Array, plan: Plan, m1: Array, m2: Array, loss: Array) -> None:
        rows = self._snapshots(data)
        rows = (rows if self.centre is None else rows - self.centre) @ self.rotation
        n, d = rows.shape[1], rows.shape[1] - self.frame.signal_rank
        for place, training, own in self._windows(plan, np.arange(loss.size), n):
            Z, x = rows.take(training, axis=0), rows[own]
            offset = 0.0
            if self.centre is not None:
                mean = np.full(Z.shape[1], 1 / Z.shape[1]) @ Z
                Z -= mean[:, None]
                x, offset = x - mean, 1e-6 * Z.shape[1] * np.abs(mean) ** 2
            # Bordering S with the snapshot makes Cholesky's last row the whitened snapshot.
            bordered = np.empty((len(x), n + 1, n + 1), x.dtype)
            bordered[:, :n, :n], bordered[:, n, :n], bordered[:, n, n] = hermitian(Z) @ Z, x, 1e300
            diagonal = np.diagonal(bordered, axis1=1, axis2=2)[:, :n].real + offset
            broken = ~np.isfinite(diagonal.sum(axis=1) + energy(x))
            bordered[broken], diagonal[broken] = np.eye(n + 1), np.nan
            try:
                factor = np.linalg.cholesky(bordered)
            except np.linalg.LinAlgError:
                continue  # the loss stays NaN, which sends the batch to QR
            loss[place] = (diagonal / np.diagonal(factor, axis1=1, axis2=2)[:, :n].real ** 2).sum(1)
            white = factor[:, n, :n]
            if self.rotated_bank is None:
                m1[place], m2[place] = energy(white[:, None, d:]), energy(white[:, None, :d])
            else:
                whitener = hermitian(np.linalg.inv(factor[:, :n, :n]))
                m1[place], m2[place] = bank_invariants(white, _whiten(self.rotated_bank, whitener))

    def _by_qr(self, data: Array, plan: Plan, m1: Array, m2: Array, which: Array) -> None:
        rows = self._snapshots(data)
        finite = np.asarray(np.isfinite(rows).all(axis=1))
        for place, training, own in self._windows(plan, which, rows.shape[1]):
            m1[place] = np.nan
            if not (sound := finite[training].all(axis=1) & finite[own]).any():
                continue
            place = place[0][sound], place[1][sound]
            trained, x = (
                self.frame.train(rows[training[sound]], self.precision),
                rows[own[sound], None],
            )
            if self.bank is None:
                m1[place], m2[place] = self.frame.invariants(trained, x)
            else:
                white = self.frame.whiten(trained, x)[:, 0]
                m1[place], m2[place] = bank_invariants(white, _whiten(self.bank, trained.whitener))


def _as_lines(data: Array, rows: Array, columns: Array) -> tuple[Array, Array, Array]:
    """Return a tile's copy with the row and column indices that now describe it."""
    length = columns.shape[1]
    positions = np.tile(np.arange(length), (len(rows), 1))
    return data, length * np.arange(rows.size).reshape(rows.shape), positions


def _whiten(bank: Array, whitener: Array) -> Array:
    """Apply each of a batch of whiteners to a bank ``(members, rank, channels)``."""
    white = bank.reshape(-1, bank.shape[-1]) @ whitener
    return white.reshape(len(whitener), *bank.shape[:2], -1)
