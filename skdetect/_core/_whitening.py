"""Training: one factorisation of the secondary data gives both invariants.

The noise model factors the data, by QR if it can. On many channels the sample covariance goes by
its scatter matrix instead, which is several times quicker, unless that would lose too many digits.
"""

from dataclasses import dataclass

import numpy as np

from .._numerics import (
    LARGE,
    MOST_LOSS,
    cholesky,
    column_energy,
    energy,
    gram,
    quick_factor,
    times_upper,
    turned,
    upper_inverse,
)
from .._typing import Array
from .._validation import DOUBLE
from ..theory import Sizes
from ._signal import SignalModel
from ._summary import Summary
from ._trained import Trained, split_energy
from .noise import CovarianceModel, SampleCovariance, Secondary

# Cholesky's pivots understate the condition number, so their limit is tighter than `MOST_LOSS`.
_MOST_PIVOT_LOSS = 1e7


@dataclass(frozen=True)
class Whitening:
    """How to train. ``x @ rotation`` drops the interference, and ends with the signal."""

    model: CovarianceModel
    signal: SignalModel
    sizes: Sizes
    rotation: Array
    gains: Array
    known: Array  # the interference vectors and then the signal's, as rows
    # Signal subspaces as rows, (members, rank, N), if the rotation alone does not split the data.
    signals: Array | None

    def train(self, Z: Array | Summary, precision: float = DOUBLE, by_qr: bool = False) -> Trained:
        """Factor sets of secondary data ``(..., K, N)``; ``by_qr`` keeps every digit that it can.

        ``precision`` is the relative size of the data's own rounding errors.
        """
        K, mean, centred, whole = self._centre(Z)
        whitener = None
        if self._by_scatter and not by_qr:
            floors = self._floors(column_energy(whole), precision)
            whitener = self._quick_whiteners(centred, floors, isinstance(Z, Summary))
        if whitener is None:
            inverse = self.model.factor(self._secondary(K, centred, whole, precision))[1]
            whitener = self.rotation @ inverse
        if mean is not None:  # the mean's error adds to the noise of the snapshot under test
            whitener *= np.sqrt(K / (K + 1))
        signals = None
        if self.signals is not None:
            rows = self.signals.reshape(*self.signals.shape[:-3], -1, self.signals.shape[-1])
            white = (rows - mean if self.signal.replaces else rows) @ whitener
            signals = white.reshape(*white.shape[:-2], *self.signals.shape[-3:-1], -1)
        rank, signed = self.sizes.signal_rank, self.signal.signed
        return Trained(mean, whitener, K, rank, signed, signals, self.model.samples)

    def train_and_score(self, Z: Array, looks: Array, precision: float) -> tuple[Array, Array]:
        """Return ``train(Z).score(looks)``, more quickly where each set has few samples."""
        if self._by_scatter and self.signals is None and looks.shape[2] == 1:
            white = [self._quick_white(Z[k], looks[k, :, 0], precision) for k in range(len(Z))]
            if all(each is not None for each in white):
                return split_energy(np.array(white), self.sizes.signal_rank)
        return self.train(Z, precision).score(looks)

    def covariance_of(self, Z: Array | Summary, precision: float) -> Array:
        """Return the model's estimate of ``E[x x^H]`` from one training set."""
        K, _, centred, whole = self._centre(Z)
        with np.errstate(over="ignore", invalid="ignore"):
            return self.model.reported(self._secondary(K, centred, whole, precision))

    def _centre(self, Z: Array | Summary) -> tuple[int, Array | None, Array, Array]:
        """Return K, any mean, the centred rows, and rows with the energy of the uncentred ones."""
        mean: Array | None
        if isinstance(Z, Summary):
            if Z.mean is None:
                return Z.n_rows, None, Z.rows, Z.rows
            mean = Z.mean[..., None, :]
            return Z.n_rows, mean, Z.rows, np.concatenate([Z.rows, Z.n_rows**0.5 * mean], axis=-2)
        Z = self.model.samples(Z)
        mean = None if self.sizes.assume_centered else Z.mean(axis=-2, keepdims=True)
        return Z.shape[-2], mean, Z if mean is None else Z - mean, Z

    def _secondary(self, K: int, centred: Array, whole: Array, precision: float) -> Secondary:
        size = np.sqrt(energy(whole * self.gains[..., None, :]) / whole.shape[-1])[..., None]
        dof = K - (not self.sizes.assume_centered)
        return Secondary(centred, self.rotation, size, precision, dof)

    @property
    def _by_scatter(self) -> bool:
        """True if the scatter matrix is a quicker way than QR, as it is on many channels."""
        shared = self.rotation.ndim == 2
        return type(self.model) is SampleCovariance and shared and self.rotation.shape[1] >= LARGE

    def _floors(self, energies: Array, precision: float) -> Array:
        """Return the energy of the rounding errors in channels with these energies."""
        with np.errstate(all="ignore"):
            level = np.mean(energies * self.gains**2, axis=-1, keepdims=True)
            return level * (precision / self.gains) ** 2

    def _quick_whiteners(self, Z: Array, floors: Array, is_factor: bool) -> Array | None:
        """Return the whiteners from scatter matrices, or None if any of them needs QR."""
        whiteners = np.empty((*Z.shape[:-2], *self.rotation.shape), Z.dtype)
        for index in np.ndindex(Z.shape[:-2]):
            if (inverse := _inverse_factor(np.ascontiguousarray(Z[index]), is_factor)) is None:
                return None
            whiteners[index] = self._split(inverse, self.known @ inverse)
            if not energy(whiteners[index]) @ floors[index] < 1:
                return None
        return whiteners

    def _quick_white(self, Z: Array, X: Array, precision: float) -> Array | None:
        """Whiten ``X`` by one set's scatter matrix with no inverse, or return None for QR."""
        K, of_mean = len(Z), 0.0
        with np.errstate(all="ignore"):
            if not self.sizes.assume_centered:
                mean = Z.mean(axis=0)
                Z, X, of_mean = Z - mean, (X - mean) * np.sqrt(K / (K + 1)), K * np.abs(mean) ** 2
            powers = np.diagonal(scatter := gram(Z)).real
            if (factor := cholesky(scatter, powers)) is None:
                return None
            weakness = np.diagonal(factor).real ** -2
            floors = self._floors(powers + of_mean, precision)
            if not (weakness @ powers < _MOST_PIVOT_LOSS and weakness @ floors < 1e-3):
                return None
        white = times_upper(np.vstack([self.known, X]), factor, solve=True)
        return self._split(white[len(self.known) :], white[: len(self.known)])

    def _split(self, white: Array, known: Array) -> Array:
        """Turn whitened rows as `rotation` turns plain ones, given the whitened `known` vectors."""
        if not len(known):
            return white
        white, t = turned(white, known), self.sizes.interference_rank
        return np.hstack([white[:, len(known) :], white[:, t : len(known)]])


def _inverse_factor(Z: Array, is_factor: bool) -> Array | None:
    """Return the inverse of one training set's triangular factor, or None if it needs QR."""
    if not is_factor:
        return found[1] if (found := quick_factor(Z)) else None
    with np.errstate(all="ignore"):
        inverse = upper_inverse(Z)
        return inverse if energy(inverse) @ column_energy(Z) < MOST_LOSS else None
