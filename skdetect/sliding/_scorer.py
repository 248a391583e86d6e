"""The statistics of one tile: by Cholesky where that is accurate, and as ``fit`` does elsewhere."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._geometry import bank_invariants
from .._numerics import energy, hermitian, unit_columns
from .._survey import Evidence, find_blanks
from .._typing import Array
from .._validation import dtype_of, to_field
from ._kernel import KernelError, launcher_class
from ._plan import ScanPlan
from ._tiles import LineWindows

# Forming S squares the condition number. A cell's loss is how much that magnifies rounding errors.
_HARMLESS_LOSS = 1e4
_MOST_LOSS = 1e9  # in m1, which then keeps seven digits; beyond it the cell is redone by QR
_BATCH_VALUES = 2**17


class Scorer:
    """Scores tiles of ``X``, whose snapshots are ``rows[line, row] + columns[line, position]``."""

    def __init__(self, plan: ScanPlan, evidence: Evidence) -> None:
        X, bank, blanks = evidence.values, plan.problem.bank, find_blanks(evidence)
        if blanks is not None and blanks.any():
            X = np.where(blanks[..., None], np.float32(np.nan), X)
        self._X, self._rule, self._precision = X, plan.point.null.rule(), evidence.data.precision
        self._sizes, self._model = plan.problem.sizes, plan.problem.model
        self._whitening, self._centre = evidence.whitening, evidence.centre
        self._rotation = evidence.whitener
        self._blank_zeros = blanks is None
        self._bank = self._rotated_bank = None
        if bank is not None:
            gains = self._whitening.gains[:, None]
            self._bank = np.array([(unit_columns(each * gains) / gains).T for each in bank])
            self._rotated_bank = self._bank @ self._rotation
        self._kernel = None
        if plan.compiled and self._model.sums and (launcher := launcher_class()):
            geometry = self._rotation, self._centre, self._whitening.signal_rank, self._rotated_bank
            self._kernel = launcher(*geometry, self._blank_zeros)
        native = X.flags.aligned and X.dtype == dtype_of(self._sizes.field)
        self.in_place = self._kernel is not None and native and X.flags.c_contiguous

    def __call__(self, rows: Array, columns: Array, windows: LineWindows) -> Array:
        """Return the statistics, ``(lines, cells, members)``."""
        with np.errstate(all="ignore"):
            m1, m2, loss = self._quickly(rows, columns, windows)
            if self._centre is not None:
                shrink = self._sizes.n_secondary / (self._sizes.n_secondary + 1)
                m1, m2 = m1 * shrink, m2 * shrink
            if (doubtful := ~(loss < _HARMLESS_LOSS)).any():
                smallness = np.sqrt((1 + m2[doubtful] / m1[doubtful]).max(axis=-1))
                redo = np.flatnonzero(doubtful)[~(loss[doubtful] * smallness < _MOST_LOSS)]
                self._by_qr(rows, columns, windows, m1, m2, redo)
            if (sound := m1 + m2 < 1e300).all():
                return self._rule.statistic(m1, m2)
            statistic = np.full(m1.shape, np.nan)
            if sound.any():
                statistic[sound] = self._rule.statistic(m1[sound], m2[sound])
            return statistic

    def _quickly(
        self, rows: Array, columns: Array, windows: LineWindows
    ) -> tuple[Array, Array, Array]:
        """Return ``m1``, ``m2`` and each cell's loss, which is NaN where there is no result yet."""
        kernel = self._kernel
        if kernel is not None and self.in_place:
            with suppress(KernelError):
                return kernel(self._X.reshape(-1, self._X.shape[-1]), rows, columns, windows)
        flat = (rows[:, :, None] + columns[:, None, :]).ravel()
        if kernel is not None and not self.in_place:
            copied_rows = windows.length * np.arange(rows.size).reshape(rows.shape)
            positions = np.tile(np.arange(windows.length), (len(rows), 1))
            with suppress(KernelError):
                return kernel(self._read(flat), copied_rows, positions, windows)
        self._kernel = None
        members = 1 if self._bank is None else len(self._bank)
        m1, m2 = np.empty((2, len(rows), len(windows.cells), members))
        loss = np.full(m1.shape[:2], np.nan)
        if self._model.sums:
            self._by_cholesky(self._mark_blanks(self._read(flat)), windows, m1, m2, loss)
        return m1, m2, loss

    def _read(self, flat: Array) -> Array:
        """Copy the snapshots with the given flat indices."""
        X = self._X
        if X.flags.c_contiguous:
            data = X.reshape(-1, X.shape[-1]).take(flat, axis=0)
        else:
            data = X[np.unravel_index(flat, X.shape[:-1])]
        return np.ascontiguousarray(to_field(data, self._sizes.field))

    def _mark_blanks(self, copy: Array) -> Array:
        if self._blank_zeros:
            copy[~copy.any(axis=-1)] = np.nan
        return copy

    def _batches(self, windows: LineWindows, which: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the lines and cells of batches whose windows fit the cache."""
        N, vectors = self._sizes.n_channels, 0 if self._bank is None else self._bank[..., 0].size
        size = max(1, _BATCH_VALUES // (N * max(self._sizes.n_secondary, N, vectors)))
        for start in range(0, len(which), size):
            yield np.divmod(which[start : start + size], len(windows.cells))

    def _by_cholesky(
        self, data: Array, windows: LineWindows, m1: Array, m2: Array, loss: Array
    ) -> None:
        data = (data if self._centre is None else data - self._centre) @ self._rotation
        n, d = data.shape[1], data.shape[1] - self._whitening.signal_rank
        for place in self._batches(windows, np.arange(loss.size)):
            first, cell = place[0] * (windows.across.width * windows.length), place[1]
            Z = data.take(first[:, None] + windows.members(cell), axis=0)
            x, offset = data[first + windows.under_test(cell)], 0.0
            if self._centre is not None:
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
                continue  # the loss stays NaN, which sends the batch to QR
            loss[place] = (diagonal / np.diagonal(factor, axis1=1, axis2=2)[:, :n].real ** 2).sum(1)
            white = factor[:, n, :n]
            if self._rotated_bank is None:
                m1[place], m2[place] = energy(white[:, None, d:]), energy(white[:, None, :d])
            else:
                whitener = hermitian(np.linalg.inv(factor[:, :n, :n]))
                m1[place], m2[place] = bank_invariants(white, _whiten(self._rotated_bank, whitener))

    def _by_qr(
        self, rows: Array, columns: Array, windows: LineWindows, m1: Array, m2: Array, which: Array
    ) -> None:
        for line, cell in self._batches(windows, which):
            m1[line, cell] = np.nan
            window = np.column_stack([windows.members(cell), windows.under_test(cell)])
            row, position = np.divmod(window, windows.length)
            flat = rows[line[:, None], row] + columns[line[:, None], position]
            data = self._mark_blanks(self._read(flat))
            if not (sound := np.isfinite(data).all(axis=(1, 2))).any():
                continue
            place, x = (line[sound], cell[sound]), data[sound, -1:]
            trained = self._whitening.train(data[sound, :-1], self._precision)
            if self._bank is None:
                m1[place], m2[place] = self._whitening.invariants(trained, x)
            else:
                white = self._whitening.whiten(trained, x)[:, 0]
                m1[place], m2[place] = bank_invariants(white, _whiten(self._bank, trained.whitener))


def _whiten(bank: Array, whitener: Array) -> Array:
    """Apply each of a batch of whiteners to a bank ``(members, rank, channels)``."""
    white = bank.reshape(-1, bank.shape[-1]) @ whitener
    return white.reshape(len(whitener), *bank.shape[:2], -1)
