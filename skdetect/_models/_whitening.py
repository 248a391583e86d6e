"""One factorisation gives both invariants. Leading axes are batches of training sets."""

from dataclasses import dataclass

import numpy as np

from .._geometry import bank_invariants
from .._numerics import energy
from .._typing import Array
from .._validation import DOUBLE
from ._base import CovarianceModel, Secondary, Trained


@dataclass(frozen=True)
class Whitening:
    """How to whiten. ``x @ rotation`` drops the interference, and ends with the signal."""

    rotation: Array
    gains: Array
    signal_rank: int
    model: CovarianceModel
    assume_centered: bool
    # Signal subspaces as rows, (members, rank, N), if the rotation alone does not split the data.
    signals: Array | None = None
    replaces: bool = False  # true if the training mean is to be taken from the signals
    signed: bool = False  # true if m1 is to carry the amplitude's sign

    def train(self, Z: Array, precision: float = DOUBLE) -> Trained:
        """Factor the secondary data ``(..., K, N)``."""
        K = Z.shape[-2]
        mean = None if self.assume_centered else Z.mean(axis=-2, keepdims=True)
        size = np.sqrt(np.mean(np.abs(Z * self.gains[..., None, :]) ** 2, axis=-1, keepdims=True))
        centred, dof = (Z, K) if mean is None else (Z - mean, K - 1)
        factor, inverse = self.model.factor(Secondary(centred, self.rotation, size, precision, dof))
        shrink = 1.0 if mean is None else np.sqrt(K / (K + 1))
        return Trained(mean, self.rotation @ (inverse * shrink), factor)

    def whiten(self, trained: Trained, X: Array) -> Array:
        """Whiten snapshots ``(..., M, N)``, each batch with its own training set."""
        return (X if trained.mean is None else X - trained.mean) @ trained.whitener

    def whiten_signals(self, trained: Trained) -> Array:
        """Return the whitened signals of each training set, ``(..., members, rank, n)``."""
        assert self.signals is not None
        rows = self.signals.reshape(-1, self.signals.shape[-1])
        white = self.whiten(trained, rows) if self.replaces else rows @ trained.whitener
        return white.reshape(*white.shape[:-2], *self.signals.shape[:2], -1)

    def invariants(self, trained: Trained, X: Array) -> tuple[Array, Array]:
        """Return ``m1`` and ``m2`` of snapshots ``(..., M, N)``, as ``(..., M, members)``."""
        white = self.whiten(trained, X)
        if self.signals is not None:
            return bank_invariants(
                white, self.whiten_signals(trained)[..., None, :, :, :], self.signed
            )
        d = white.shape[-1] - self.signal_rank
        return energy(white[..., None, d:]), energy(white[..., None, :d])

    def covariance_of(self, Z: Array, trained: Trained) -> Array:
        """Return the model's estimate of ``E[x x^H]`` from one training set."""
        dof = len(Z) - (not self.assume_centered)
        Z = Z if trained.mean is None else Z - trained.mean
        Z = self.model.weighted(Z, trained, self.rotation)
        with np.errstate(over="ignore", invalid="ignore"):
            return Z.T @ Z.conj() / dof
