"""One factorisation gives both invariants. Leading axes are batches of training sets."""

from dataclasses import dataclass

import numpy as np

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

    def train(self, Z: Array, precision: float = DOUBLE) -> Trained:
        """Factor the secondary data ``(..., K, N)``."""
        K = Z.shape[-2]
        mean = None if self.assume_centered else Z.mean(axis=-2, keepdims=True)
        size = np.sqrt(np.mean(np.abs(Z * self.gains) ** 2, axis=-1, keepdims=True))
        centred, dof = (Z, K) if mean is None else (Z - mean, K - 1)
        factor, inverse = self.model.factor(Secondary(centred, self.rotation, size, precision, dof))
        shrink = 1.0 if mean is None else np.sqrt(K / (K + 1))
        return Trained(mean, self.rotation @ (inverse * shrink), factor)

    def whiten(self, trained: Trained, X: Array) -> Array:
        """Whiten snapshots ``(..., M, N)``, each batch with its own training set."""
        return (X if trained.mean is None else X - trained.mean) @ trained.whitener

    def invariants(self, trained: Trained, X: Array) -> tuple[Array, Array]:
        """Return ``m1`` and ``m2`` of snapshots ``(..., M, N)``."""
        white = self.whiten(trained, X)
        d = white.shape[-1] - self.signal_rank
        return energy(white[..., d:]), energy(white[..., :d])

    def covariance_of(self, Z: Array, trained: Trained) -> Array:
        """Return the model's estimate of ``E[x x^H]`` from one training set."""
        dof = len(Z) - (not self.assume_centered)
        Z = Z if trained.mean is None else Z - trained.mean
        Z = self.model.weighted(Z, trained, self.rotation)
        with np.errstate(over="ignore", invalid="ignore"):
            return Z.T @ Z.conj() / dof
