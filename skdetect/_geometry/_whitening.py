"""One factorisation gives both invariants. Leading axes are batches of training sets."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from .._validation._subspaces import split_space
from ._factors import (
    estimator_factor,
    forward_backward,
    hermitian,
    invert,
    triangular,
    tyler_factor,
)

CFAR_MODELS = ("sample", "persymmetric", "tyler")


class Training(NamedTuple):
    """What a training set leaves behind: ``(x - mean) @ whitener`` is the whitened snapshot."""

    mean: Array | None
    whitener: Array  # NaN where the covariance is singular
    factor: Array


@dataclass(frozen=True)
class Frame:
    """Coordinates without the interference: ``x @ rotation`` is the residual, then the signal."""

    rotation: Array
    gains: Array
    signal_rank: int
    covariance: Any  # a name in CFAR_MODELS, or an estimator
    assume_centered: bool

    @classmethod
    def build(
        cls, H: Array | None, J: Array, gains: Array, covariance: Any, assume_centered: bool
    ) -> "Frame":
        """Build the frame; ``gains`` even out the channels where the model is blind to them."""
        if not isinstance(covariance, str):
            gains = np.ones(len(gains))
        elif covariance == "persymmetric":
            gains = np.minimum(gains, gains[::-1])
        column = gains[:, None]
        _, signal, residual = split_space(None if H is None else H * column, J * column)
        rotation = np.hstack([residual, signal]).conj() * column
        return cls(rotation, gains, signal.shape[1], covariance, assume_centered)

    def train(self, Z: Array, precision: float = 2e-14) -> Training:
        """Factor the secondary data ``(..., K, N)``. QR keeps the digits that forming S loses."""
        K = Z.shape[-2]
        mean = None if self.assume_centered else Z.mean(axis=-2, keepdims=True)
        size = np.sqrt(np.mean(np.abs(Z * self.gains) ** 2, axis=-1, keepdims=True))
        if mean is not None:
            Z = Z - mean
        if not isinstance(self.covariance, str):
            factor = estimator_factor(self.covariance, Z, self.rotation, K - (mean is not None))
            inverse = invert(factor, 1e-7 * np.abs(factor).max(axis=(-2, -1)))
        elif self.covariance == "tyler":
            factor, inverse = tyler_factor(Z @ self.rotation, size, precision)
        else:
            if self.covariance == "persymmetric":
                Z = forward_backward(Z)
            factor = triangular(Z @ self.rotation)
            inverse = invert(factor, precision * np.linalg.norm(size, axis=(-2, -1)))
        shrink = 1.0 if mean is None else np.sqrt(K / (K + 1))
        return Training(mean, self.rotation @ (inverse * shrink), factor)

    def whiten(self, training: Training, X: Array) -> Array:
        """Whiten snapshots ``(..., M, N)``, each batch with its own training set."""
        return (X if training.mean is None else X - training.mean) @ training.whitener

    def invariants(self, training: Training, X: Array) -> tuple[Array, Array]:
        """Return ``m1`` and ``m2`` of snapshots ``(..., M, N)``."""
        white = self.whiten(training, X)
        d = white.shape[-1] - self.signal_rank
        return energy(white[..., d:]), energy(white[..., :d])

    def covariance_of(self, Z: Array, training: Training) -> Array:
        """Return the model's estimate of ``E[x x^H]`` from one training set."""
        dof = len(Z) - (not self.assume_centered)
        Z = Z if training.mean is None else Z - training.mean
        if not isinstance(self.covariance, str):
            Z = training.factor @ hermitian(self.rotation)
        elif self.covariance == "persymmetric":
            Z = forward_backward(Z)
        elif self.covariance == "tyler":
            weights = 1 / np.sqrt(energy(Z @ training.whitener))
            Z = Z * (weights / np.median(weights))[:, None]
        with np.errstate(over="ignore", invalid="ignore"):
            return Z.T @ Z.conj() / dof


def energy(white: Array) -> Array:
    """Return the squared length of the last axis."""
    if white.dtype.kind == "c":
        return energy(white.real) + energy(white.imag)
    return np.einsum("...i,...i->...", white, white)


def bank_invariants(white: Array, signals: Array) -> tuple[Array, Array]:
    """Split whitened snapshots ``(..., n)`` by each of a bank of subspaces ``(..., B, r, n)``."""
    residual = np.broadcast_to(white[..., None, :], signals[..., 0, :].shape)
    m1 = np.zeros(residual.shape[:-1])
    done: list[Array] = []
    for vector in np.moveaxis(signals, -2, 0):  # modified Gram-Schmidt
        for earlier in done:
            vector = vector - earlier * np.vecdot(earlier, vector)[..., None]
        vector = vector / np.sqrt(energy(vector))[..., None]
        amplitude = np.vecdot(vector, residual)
        residual = residual - vector * amplitude[..., None]
        m1 += np.abs(amplitude) ** 2
        done.append(vector)
    return m1, energy(residual) * (signals.shape[-2] < signals.shape[-1])
