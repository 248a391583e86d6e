"""NumPy's quick route to the invariants, and the coordinates that all quick routes work in."""

from dataclasses import dataclass

import numpy as np

from .._geometry import bank_invariants
from .._numerics import energy, hermitian
from .._survey import Evidence
from .._typing import Array


@dataclass(frozen=True)
class Rotated:
    """Coordinates with no interference and a rough whitening, whose last ``rank`` are signal."""

    rotation: Array
    centre: Array | None  # a rough mean, if the mean is unknown
    rank: int
    signals: Array | None  # (members, rank, n), as in `Whitening`
    replaces: bool
    signed: bool

    @classmethod
    def of(cls, evidence: Evidence, rotation: Array | None = None) -> "Rotated":
        rotation = evidence.whitener if rotation is None else rotation
        whitening, centre, signals = evidence.whitening, evidence.centre, evidence.whitening.signals
        if signals is not None:
            signals = (signals - centre if whitening.replaces else signals) @ rotation
        options = whitening.replaces, whitening.signed
        return cls(rotation, centre, whitening.signal_rank, signals, *options)

    def apply(self, data: Array) -> Array:
        return (data if self.centre is None else data - self.centre) @ self.rotation


def by_cholesky(rotated: Rotated, data: Array, windows: Array) -> tuple[Array, Array, Array]:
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
