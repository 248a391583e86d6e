"""The statistics of cells: by a quick route where that is accurate, and as ``fit`` does elsewhere.

Cells are named by their flat index. A result has a last axis that the plan's ``finish`` fills.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._models import NoisePower
from .._survey import Evidence
from .._typing import Array
from .._validation import dtype_of
from ._kernel import KernelError, launcher_class
from ._plan import ScanPlan
from ._planes import power_ratios
from ._routes import Rotated, by_cholesky
from ._shared import Shared, takes
from ._snapshots import Snapshots
from ._tiles import LineWindows

# Forming S squares the condition number. A cell's loss is how much that magnifies rounding errors.
_HARMLESS_LOSS = 1e4
_MOST_LOSS = 1e9  # in m1, which then keeps seven digits; beyond it the cell is redone by QR
_BATCH_VALUES = 2**17
_SHARED_FROM = 64, 112  # channels, for a window on one axis and on two


class Scorer:
    """Scores the cells of one array under one plan. The routes are chosen here."""

    def __init__(self, plan: ScanPlan, evidence: Evidence, snapshots: Snapshots) -> None:
        self._plan, self._snapshots, self._precision = plan, snapshots, evidence.data.precision
        self._whitening, self._rotated = evidence.whitening, Rotated.of(evidence)
        self._quick, self._kernel = plan.problem.model.sums, None
        self._blend, sizes = plan.problem.model.blend(), plan.problem.sizes
        few = self._blend is not None and sizes.n_secondary < sizes.n_free
        self.shares = (
            (self._quick or few)
            and sizes.n_free >= _SHARED_FROM[len(plan.spans) - 1]
            and takes(self._rotated)
        )
        if self.shares and few:  # a blend needs coordinates that keep lengths
            self._rotated = Rotated.of(evidence, self._whitening.rotation)
        if plan.compiled and not self.shares and self._quick and (launcher := launcher_class()):
            self._kernel = launcher(self._rotated, snapshots.blank_zeros)
        self._steps = {span.axis: span.step for span in plan.spans}
        X = snapshots.X
        native = X.flags.aligned and X.flags.c_contiguous and X.dtype == dtype_of(evidence.field)
        self.in_place = self._kernel is not None and native

    def tile(self, rows: Array, columns: Array, windows: LineWindows, skip: Array | None) -> Array:
        """Score lines whose snapshots are ``rows[line, row] + columns[line, position]``.

        The results of the cells to ``skip`` are not needed.
        """
        shape = len(rows), len(windows.cells)
        flat = None if self.in_place else (rows[:, :, None] + columns[:, None, :]).ravel()

        def places(which: Array) -> Array:
            """Return where some cells' training snapshots are in ``flat``, and last their own."""
            line, cell = np.divmod(which, shape[1])
            window = np.column_stack([windows.members(cell), windows.under_test(cell)])
            return window + line[:, None] * (rows.shape[1] * windows.length)

        with np.errstate(all="ignore"):
            found = self._by_kernel(rows, columns, windows, flat)
            if flat is None and (found is None or not (found[2] < _HARMLESS_LOSS).all()):
                flat = (rows[:, :, None] + columns[:, None, :]).ravel()
            wanted = np.ones(shape[0] * shape[1], bool) if skip is None else ~skip.ravel()
            scores = self._complete(found, flat, places, wanted, windows.n_secondary)
        return scores.reshape(*shape, -1)

    def whole(self) -> Array | None:
        """Score all cells at once, if the detector has a route for that."""
        model, plan = self._plan.problem.model, self._plan
        if not isinstance(model, NoisePower):
            return None
        with np.errstate(all="ignore"):
            ratios = power_ratios(self._snapshots, plan.spans, model, plan.compiled)[..., None]
        return np.ascontiguousarray(np.repeat(ratios, 2, axis=-1) if plan.best else ratios)

    def cells(self, windows: Array) -> Array:
        """Score cells from rows of flat indices: the training cells', and last their own."""
        places, flat = pd.factorize(windows.ravel())
        places, wanted = places.reshape(windows.shape), np.ones(len(windows), bool)
        with np.errstate(all="ignore"):
            return self._complete(None, flat, places.__getitem__, wanted, windows.shape[1] - 1)

    def _places(self, cells: Array) -> Array:
        """Return coordinates in which cells are near if their windows overlap."""
        columns, far = [], max(self._snapshots.grid)
        for axis, index in enumerate(np.unravel_index(cells, self._snapshots.grid)):
            position, offset = np.divmod(index, self._steps.get(axis, far))
            columns += [position, far * offset]
        return np.column_stack(columns)

    def _by_kernel(
        self, rows: Array, columns: Array, windows: LineWindows, flat: Array | None
    ) -> tuple[Array, ...] | None:
        if (kernel := self._kernel) is None:
            return None
        with suppress(KernelError):
            if flat is None:
                data = self._snapshots.X.reshape(-1, self._snapshots.X.shape[-1])
            else:
                data = self._snapshots.read(flat, mark=False)
                rows = windows.length * np.arange(rows.size).reshape(rows.shape)
                columns = np.tile(np.arange(windows.length), (len(rows), 1))
            return kernel(data, rows, columns, windows)
        self._kernel = None
        return None

    def _complete(
        self, found: Any, flat: Any, places: Callable[[Array], Array], wanted: Array, K: int
    ) -> Array:
        """Fill in what the kernel has not ``found``: m1, m2 and each cell's loss of digits."""
        signals, N = self._whitening.signals, self._snapshots.X.shape[-1]
        size = max(1, _BATCH_VALUES // (N * max(K, N, 0 if signals is None else signals.size // N)))

        def batches(which: Array) -> list[Array]:
            return [which[start : start + size] for start in range(0, len(which), size)]

        if found is None:
            m1, m2 = np.full((2, len(wanted), 1 if signals is None else len(signals)), np.nan)
            loss = np.full(len(wanted), np.nan)
            if self.shares:
                windows = places(own := np.flatnonzero(wanted))
                shared = Shared(
                    self._rotated,
                    self._rotated.apply(self._snapshots.read(flat)),
                    self._blend,
                    len(self._steps),
                )
                m1[own], m2[own], loss[own] = shared.score(
                    windows, self._places(flat[windows[:, -1]])
                )
            elif self._quick:
                data = self._rotated.apply(self._snapshots.read(flat))
                for own in batches(np.flatnonzero(wanted)):
                    m1[own], m2[own], loss[own] = by_cholesky(self._rotated, data, places(own))
        else:
            m1, m2, loss = found
        if self._rotated.centre is not None:
            m1, m2 = m1 * (K / (K + 1)), m2 * (K / (K + 1))
        doubtful = np.flatnonzero(wanted & ~(loss < _HARMLESS_LOSS))
        smallness = np.sqrt((1 + m2[doubtful] / np.abs(m1[doubtful])).max(axis=-1))
        for which in batches(doubtful[~(loss[doubtful] * smallness < _MOST_LOSS)]):
            m1[which], m2[which] = self._by_qr(flat[places(which)])
        return self._plan.finish(m1, m2, K)

    def _by_qr(self, windows: Array) -> tuple[Array, Array]:
        data, signals = self._snapshots.read(windows), self._whitening.signals
        m1, m2 = np.full((2, len(data), 1 if signals is None else len(signals)), np.nan)
        if (sound := np.isfinite(data).all(axis=(1, 2))).any():
            trained = self._whitening.train(data[sound, :-1], self._precision, by_qr=True)
            found = self._whitening.invariants(trained, data[sound, -1:])
            m1[sound], m2[sound] = (each[:, 0] for each in found)
        return m1, m2
