"""The route for a few channels: lines of cells, by the kernel or else in NumPy's batches."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._geometry import bank_invariants
from .._numerics import energy, hermitian
from .._survey import Evidence
from .._typing import Array
from .._validation import dtype_of
from ._kernel import KernelError
from ._plan import ScanPlan
from ._rotated import Rotated
from ._scorer import Each, Found, Scorer
from ._snapshots import Snapshots
from ._tiles import LineWindows, Tile, cut
from ._window import Span


class LineScorer(Scorer):
    """A line's snapshots are ``rows[line, row] + columns[line, position]``, by flat index."""

    def __init__(
        self, plan: ScanPlan, evidence: Evidence, snapshots: Snapshots, kernel: Any
    ) -> None:
        super().__init__(plan, evidence, snapshots)
        self._kernel, X = kernel, snapshots.X
        native = X.flags.aligned and X.flags.c_contiguous and X.dtype == dtype_of(evidence.field)
        self._in_place = kernel is not None and native

    @cached_property
    def _rotated(self) -> Rotated:
        return Rotated.of(self._evidence)

    def sweep(self, holed: Array | None, each: Each) -> Array:
        plan, X = self._plan, self._snapshots.X
        result = np.empty((*X.shape[:-1], plan.width))
        flat = result.reshape(-1, plan.width)
        *others, along = sorted(plan.spans, key=lambda span: span.reach)
        across = others[0] if others else Span(X.ndim - 1, 0, 0)
        grid = (*X.shape[:-1], 1)  # a 1-D window has its height along the spare axis

        def fill(tile: Tile) -> None:
            (rows, columns), cells = tile.locate(grid), tile.windows.cells
            own = rows[:, -1:] + columns[:, cells[0] : cells[-1] + 1]
            wanted = np.ones(own.size, bool) if holed is None else ~holed[own.ravel()]
            if wanted.any():
                flat[own.ravel()] = self._tile(rows, columns, tile.windows, wanted)

        size = X.shape[-1] * np.dtype(dtype_of(self._evidence.field)).itemsize
        each(fill, list(cut(grid, along, across, size, plan.members, not self._in_place)))
        return result

    def cells(self, windows: Array) -> Array:
        found, K = None, windows.shape[1] - 1
        with np.errstate(all="ignore"):
            if K % 2 == 0:  # each is a line of its own, and a line's windows are even
                rows = np.zeros((len(windows), 1), np.intp)
                found = self._by_kernel(rows, windows, LineWindows.single(K), windows.ravel)
            if found is None:
                places, flat = pd.factorize(windows.ravel())
                wanted = np.ones(len(windows), bool)
                found = self._by_numpy(flat, places.reshape(windows.shape).__getitem__, wanted, K)
            return self._complete(found, windows.__getitem__, K)

    def _tile(self, rows: Array, columns: Array, windows: LineWindows, wanted: Array) -> Array:
        @cache
        def flat() -> Array:
            return (rows[:, :, None] + columns[:, None, :]).ravel()

        def places(which: Array) -> Array:
            """Return where some cells' training snapshots are in ``flat``, and last their own."""
            line, cell = np.divmod(which, len(windows.cells))
            window = np.column_stack([windows.members(cell), windows.under_test(cell)])
            return window + line[:, None] * (rows.shape[1] * windows.length)

        K = windows.n_secondary
        with np.errstate(all="ignore"):
            found = self._by_kernel(rows, columns, windows, flat)
            found = found or self._by_numpy(flat(), places, wanted, K)
            return self._complete(found, lambda which: flat()[places(which)], K, wanted)

    def _by_kernel(
        self, rows: Array, columns: Array, windows: LineWindows, flat: Callable[[], Array]
    ) -> Found | None:
        if (kernel := self._kernel) is None:
            return None
        if self._in_place:
            data = self._snapshots.X.reshape(-1, self._snapshots.X.shape[-1])
        else:
            data = self._snapshots.read(flat(), mark=False)
            rows = windows.length * np.arange(rows.size).reshape(rows.shape)
            columns = np.tile(np.arange(windows.length), (len(rows), 1))
        with suppress(KernelError):
            return kernel(data, rows, columns, windows)
        self._kernel = None
        return None

    def _by_numpy(
        self, flat: Array, places: Callable[[Array], Array], wanted: Array, K: int
    ) -> Found:
        m1, m2, loss = self._nothing(len(wanted))
        if self._plan.problem.model.sums:
            data = self._rotated.apply(self._snapshots.read(flat))
            for own in self._batches(np.flatnonzero(wanted), K):
                m1[own], m2[own], loss[own] = _by_cholesky(self._rotated, data, places(own))
        return m1, m2, loss


def _by_cholesky(rotated: Rotated, data: Array, windows: Array) -> Found:
    """Return m1, m2 and the loss of digits, for rows of indices into rotated ``data``.

    A row lists the training snapshots, and last the one under test.
    """
    Z, x, n = data.take(windows[:, :-1], axis=0), data[windows[:, -1]], data.shape[1]
    signals, offset = rotated.signals, 0.0
    if rotated.centre is not None:
        mean = np.full(Z.shape[1], 1 / Z.shape[1]) @ Z
        Z -= mean[:, None]
        # A mean costs only the root of the digits that it would cost in S.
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
        return (np.array(np.nan),) * 3  # which sends the batch to QR
    loss = (diagonal / np.diagonal(factor, axis1=1, axis2=2)[:, :n].real ** 2).sum(axis=1)
    white, d = factor[:, n, :n], n - rotated.rank
    if signals is None:
        return energy(white[:, None, d:]), energy(white[:, None, :d]), loss
    rows = signals.reshape(-1, n) - mean[:, None] if rotated.replaces else signals.reshape(-1, n)
    rows = rows @ hermitian(np.linalg.inv(factor[:, :n, :n]))
    return *bank_invariants(white, rows.reshape(-1, *signals.shape), rotated.signed), loss
