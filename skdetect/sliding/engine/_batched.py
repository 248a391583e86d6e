"""The route for a few channels where there is no Numba: Cholesky factors in NumPy's batches."""

from functools import cached_property

import numpy as np

from ..._core import SampleCovariance, bank_invariants, split_energy
from ..._numerics import energy, hermitian
from ..._typing import Array
from ._plan import ScanPlan
from ._rotated import Rotated
from ._route import Found, Route


class BatchedRoute(Route):
    """Rotates each snapshot once for all the windows in a box, and factors their sums."""

    @classmethod
    def is_usable_for(cls, plan: ScanPlan) -> bool:
        return type(plan.problem.model) is SampleCovariance and plan.problem.signal.n_looks == 1

    @cached_property
    def _rotated(self) -> Rotated:
        return Rotated.of(self._sketch)

    def _quickly(self, windows: Array) -> Found:
        data, rows = self._snapshots.read_once(windows)
        data = self._rotated.apply(data)
        parts = [_by_cholesky(self._rotated, data, each) for each in self._batches(rows)]
        return Found(*map(np.concatenate, zip(*parts, strict=True)))


def _by_cholesky(rotated: Rotated, data: Array, windows: Array) -> tuple[Array, ...]:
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
        m1 = np.full((len(x), 1 if signals is None else len(signals)), np.nan)
        return m1, m1, m1[:, 0]  # which sends the batch to QR
    loss = (diagonal / np.diagonal(factor, axis1=1, axis2=2)[:, :n].real ** 2).sum(axis=1)
    white = factor[:, n, :n]
    if signals is None:
        return *split_energy(white, rotated.rank), loss
    rows = signals.reshape(-1, n) - mean[:, None] if rotated.replaces else signals.reshape(-1, n)
    rows = rows @ hermitian(np.linalg.inv(factor[:, :n, :n]))
    return *bank_invariants(white, rows.reshape(-1, *signals.shape), rotated.signed), loss
