"""The route for many channels: neighbouring cells share the work on their common snapshots.

Cells are halved again and again, and each group adds the snapshots that all its cells train on to
its parent's scatter matrix, so nothing is ever subtracted from one. A small group factors that
matrix once and whitens its other snapshots by it. Each cell then solves only a system as large as
the snapshots that it does not share (Woodbury's identity). Under loading with K < N, the loading
itself is the shared matrix.
"""

import numpy as np

from .._numerics import Blend, cholesky, energy, gram, hermitian, times_upper
from .._typing import Array
from ._routes import Rotated

_MOST_EXTRA = 40, 88  # snapshots that a cell may have beside the shared ones, on one axis and two


def takes(rotated: Rotated) -> bool:
    """Tell whether the signals are few enough to be whitened along with the snapshots."""
    n = rotated.rotation.shape[1]
    return rotated.rank == n or rotated.rank <= 8


class Shared:
    """Scores rows of indices into rotated ``data``: the training snapshots, and last the cell's."""

    def __init__(self, rotated: Rotated, data: Array, blend: Blend | None, n_axes: int) -> None:
        self._most_extra = _MOST_EXTRA[n_axes - 1]
        n, rank = data.shape[1], rotated.rank
        self._rotated, self._blend, self._n = rotated, blend, n
        signals = (
            np.eye(n, dtype=data.dtype)[None, n - rank :]
            if rotated.signals is None
            else rotated.signals
        )
        self._members, self._rank = len(signals), rank * (rank < n)
        signals = signals[:, : self._rank].reshape(-1, n)
        self._bad = ~(energy(data) < 1e280)
        self._data, self._signals = np.where(self._bad[:, None], 0, data), signals
        # An unknown mean is a constant channel, which the signals have too if they replace it.
        self._lead = np.r_[np.full(len(signals), 1.0 * rotated.replaces), 1]
        if rotated.centre is not None and blend is None:
            self._data = np.column_stack([np.ones(len(data)), self._data])
            self._signals = np.column_stack([self._lead[:-1], signals])

    def score(self, windows: Array, places: Array) -> tuple[Array, Array, Array]:
        """Return m1, m2 and the loss of digits. ``places`` are the cells' coordinates."""
        self._m1, self._m2 = np.full((2, len(windows), self._members), np.nan)
        self._loss, self._own, self._K = (
            np.full(len(windows), np.nan),
            windows[:, -1],
            windows.shape[1] - 1,
        )
        self._places = places
        cells = np.flatnonzero(~self._bad[windows].any(axis=1))
        if len(cells):
            width = self._data.shape[1]
            self._descend(cells, windows[cells, :-1], np.zeros((width, width), self._data.dtype))
        return self._m1, self._m2, self._loss

    def _descend(self, cells: Array, rest: Array, scatter: Array) -> None:
        """``rest`` lists each cell's snapshots that are not in ``scatter``, which is changed."""
        low = rest.min(initial=len(self._data))
        counts, n = np.bincount((rest - low).ravel()), self._n
        if self._blend is not None:
            if len(cells) == 1 or np.count_nonzero(counts) <= 1.5 * self._K:
                return self._loaded(cells, rest)
        else:
            if (common := counts == len(cells)).any():
                scatter = gram(self._data[low + np.flatnonzero(common)], scatter)
                rest = rest[~common[rest - low]].reshape(len(cells), -1)
            spare = self._K - rest.shape[1] - n
            if len(cells) == 1 or (rest.shape[1] <= self._most_extra and spare > n // 8):
                return self._leaf(cells, rest, scatter)
        places = self._places[cells]
        order = np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")
        first, second = np.array_split(order, 2)
        self._descend(cells[first], rest[first], scatter if self._blend else scatter.copy())
        return self._descend(cells[second], rest[second], scatter)

    def _rows(self, cells: Array, rest: Array) -> tuple[Array, Array, Array]:
        """Return a group's snapshots and signals, and each cell's extra and tested ones."""
        rows, where = np.unique(np.column_stack([rest, self._own[cells]]), return_inverse=True)
        where = where.reshape(len(cells), -1)
        signals = np.broadcast_to(
            len(rows) + np.arange(len(self._signals)), (len(cells), len(self._signals))
        )
        return (
            np.vstack([self._data[rows], self._signals]),
            where[:, :-1],
            np.column_stack([signals, where[:, -1]]),
        )

    def _leaf(self, cells: Array, rest: Array, scatter: Array) -> None:
        if (factor := cholesky(scatter)) is None:
            return
        rows, extra, tested = self._rows(cells, rest)
        white = times_upper(rows, factor, solve=True)
        loss = np.sum(np.diagonal(scatter).real / np.diagonal(factor).real ** 2)
        inner = white @ hermitian(white)
        among, between = (_pick(inner, extra, each) for each in (extra, tested))
        np.einsum("...ii->...i", among)[...] += 1
        forms = self._forms(inner, tested)
        if self._rotated.centre is not None:  # the constant channel's own share
            forms = (
                forms
                - self._by_member(self._lead)[:, :, None]
                * self._by_member(self._lead)[:, None]
                / self._K
            )
        self._finish(cells, among, between, forms, loss, np.ones(len(cells)))

    def _loaded(self, cells: Array, rest: Array) -> None:
        assert self._blend is not None
        rows, extra, tested = self._rows(cells, rest)
        inner, K, dof = (
            rows @ hermitian(rows),
            self._K,
            self._K - (self._rotated.centre is not None),
        )
        among, between = (_pick(inner, extra, each) for each in (extra, tested))
        forms = self._forms(inner, tested)
        raw = np.einsum("...ii->...", among).real
        if self._rotated.centre is not None:  # take each cell's mean from all these vectors
            with_mean, on_mean, lead = among.mean(axis=2), between.mean(axis=1), self._lead
            square = with_mean.mean(axis=1, keepdims=True).real
            among += square[..., None] - with_mean[..., None] - with_mean.conj()[:, None]
            between -= on_mean[:, None] + (with_mean - square)[..., None] * lead
            part, lead = self._by_member(square * lead / 2 - on_mean), self._by_member(lead)
            forms += lead[:, :, None] * part[..., None, :] + part.conj()[..., None] * lead[:, None]
        diagonal = np.einsum("...ii->...i", among)
        weight, level = self._blend.weights(
            among / K if self._blend.optimal else among, diagonal.real, self._n
        )
        ratio = (weight / (K * level))[:, None, None]  # S is dof * level * (I + ratio * Z^H Z)
        among *= ratio
        diagonal += 1
        loss = raw * ratio.ravel() / K
        self._finish(cells, among, between * np.sqrt(ratio), forms, loss, dof * level)

    def _by_member(self, values: Array) -> Array:
        """Regroup a last axis of all the signals and the snapshot, as each member's and it."""
        index = np.arange(self._members * self._rank).reshape(self._members, self._rank)
        return values[..., np.column_stack([index, np.full(self._members, -1)])]

    def _forms(self, inner: Array, tested: Array) -> Array:
        grouped = self._by_member(tested)
        return inner[grouped[..., None], grouped[..., None, :]]

    def _finish(
        self, cells: Array, among: Array, between: Array, forms: Array, loss: Array, scale: Array
    ) -> None:
        """Allow for the extra snapshots in ``forms``: (cells, members, rank + 1, rank + 1)."""
        sizes = np.diagonal(forms, axis1=-2, axis2=-1).real.copy()
        if among.size:
            try:
                solved = self._by_member(np.linalg.solve(among, between))
            except np.linalg.LinAlgError:
                return
            forms -= np.einsum("cemi,cemj->cmij", self._by_member(between).conj(), solved)
            loss = loss + np.diagonal(among, axis1=1, axis2=2).real.max(axis=1)
        m1 = np.zeros(forms.shape[:2])
        for k in range(self._rank):  # eliminating the signals leaves the residual's energy
            pivot, amplitude = forms[..., k, k].real, forms[..., k, -1]
            m1 += (
                np.abs(amplitude)
                * (amplitude if self._rotated.signed else np.abs(amplitude))
                / pivot
            )
            loss = loss + np.abs(sizes[..., k] / pivot).max(axis=1)
            forms = forms - forms[..., k, None] * forms[..., None, k, :] / pivot[..., None, None]
        left = forms[..., -1, -1].real
        self._loss[cells] = loss + np.abs(sizes[..., -1] / left).max(axis=1)
        m1, m2 = (m1, left) if self._rank else (left, m1)
        self._m1[cells], self._m2[cells] = m1 / scale[:, None], m2 / scale[:, None]


def _pick(inner: Array, rows: Array, columns: Array) -> Array:
    return inner.take(rows[:, :, None] * len(inner) + columns[:, None])
