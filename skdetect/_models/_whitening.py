"""One factorisation gives both invariants. Leading axes are batches of training sets."""

from dataclasses import dataclass

import numpy as np

from .._geometry import bank_invariants, bank_look_statistic, decorrelate_looks, look_statistic
from .._numerics import LARGE, column_energy, energy, gram
from .._typing import Array
from .._validation import DOUBLE
from ._base import CovarianceModel, Secondary, Trained
from ._scatter import Summary, quick_inverse, quick_white, split_white


@dataclass(frozen=True)
class Whitening:
    """How to whiten. ``x @ rotation`` drops the interference, and ends with the signal."""

    rotation: Array
    gains: Array
    signal_rank: int
    model: CovarianceModel
    assume_centered: bool
    known: Array  # the interference vectors and then the signal's, as rows
    # Signal subspaces as rows, (members, rank, N), if the rotation alone does not split the data.
    signals: Array | None = None
    replaces: bool = False  # true if the training mean is to be taken from the signals
    signed: bool = False  # true if m1 is to carry the amplitude's sign

    def train(self, Z: Array | Summary, precision: float = DOUBLE, by_qr: bool = False) -> Trained:
        """Factor the secondary data ``(..., K, N)``; ``by_qr`` keeps every digit that it can."""
        summary = Z if isinstance(Z, Summary) else None
        if isinstance(Z, Summary):
            centred, K, mean = Z.rows, Z.n_rows, None if Z.mean is None else Z.mean[..., None, :]
            Z = centred if mean is None else np.concatenate([centred, np.sqrt(K) * mean], axis=-2)
        else:
            Z = self.model.samples(Z)
            K, mean = Z.shape[-2], None if self.assume_centered else Z.mean(axis=-2, keepdims=True)
            centred = Z if mean is None else Z - mean
        dof, shrink = (K, 1.0) if mean is None else (K - 1, np.sqrt(K / (K + 1)))
        if self.model.sums and self.rotation.shape[-1] >= LARGE and not by_qr:
            whitener = self._quickly(centred, self._floors(column_energy(Z), precision), summary)
            if whitener is not None:
                return Trained(mean, whitener if mean is None else whitener * shrink, None, K)
        size = np.sqrt(energy(Z * self.gains[..., None, :]) / Z.shape[-1])[..., None]
        factor, inverse = self.model.factor(Secondary(centred, self.rotation, size, precision, dof))
        return Trained(mean, self.rotation @ (inverse * shrink), factor, K)

    def _floors(self, energies: Array, precision: float) -> Array:
        """Return the energy of the rounding errors in channels with these energies."""
        with np.errstate(all="ignore"):
            level = np.mean(energies * self.gains**2, axis=-1, keepdims=True)
            return level * (precision / self.gains) ** 2

    def _quickly(self, Z: Array, floors: Array, summary: Summary | None) -> Array | None:
        """Return the whiteners from scatter matrices, or None if any of them needs QR."""
        N, n = self.rotation.shape
        whiteners = np.empty((*Z.shape[:-2], N, n), Z.dtype)
        for index in np.ndindex(Z.shape[:-2]):
            inverse = None if summary is None else summary.inverse
            if inverse is None:
                inverse = quick_inverse(np.ascontiguousarray(Z[index]), summary is not None)
            own = None if inverse is None else split_white(inverse, self.known @ inverse, N - n)
            if own is None or not energy(own) @ floors[index] < 1:
                return None
            whiteners[index] = own
        return whiteners

    def train_and_test(self, Z: Array, looks: Array, precision: float) -> tuple[Array, Array]:
        """Return `look_invariants` of a few samples for each of a stack of training sets."""
        large = self.model.sums and self.rotation.shape[1] >= LARGE
        if large and self.signals is None and looks.shape[2] == 1:
            white = [self._once(*pair, precision) for pair in zip(Z, looks[:, :, 0], strict=True)]
            if all(each is not None for each in white):
                return self._energies(np.array(white))
        return self.look_invariants(self.train(Z, precision), looks)

    def _once(self, Z: Array, X: Array, precision: float) -> Array | None:
        K, (N, n), of_mean = len(Z), self.rotation.shape, 0.0
        with np.errstate(all="ignore"):
            if not self.assume_centered:
                mean = Z.mean(axis=0)
                Z, X, of_mean = Z - mean, (X - mean) * np.sqrt(K / (K + 1)), K * np.abs(mean) ** 2
            scatter = gram(Z)
            floors = self._floors(np.diagonal(scatter).real + of_mean, precision)
            return quick_white(scatter, X, self.known, N - n, floors)

    def whiten(self, trained: Trained, X: Array) -> Array:
        """Whiten snapshots ``(..., M, N)``, each batch with its own training set."""
        X = self.model.samples(X)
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
        return self._energies(white)

    def _energies(self, white: Array) -> tuple[Array, Array]:
        d = white.shape[-1] - self.signal_rank
        return energy(white[..., None, d:]), energy(white[..., None, :d])

    def look_invariants(self, trained: Trained, looks: Array) -> tuple[Array, Array]:
        """Return ``m1`` and ``m2`` of samples ``(..., P, N)``, as ``(..., members)``.

        The first axes are those of the training sets; samples on any further axes share their set.
        For one look these are `invariants`. For more, ``m1`` is the GLRT's statistic and ``m2`` 0.
        """
        batch, (P, N) = trained.whitener.ndim - 2, looks.shape[-2:]
        rows, shape = looks.reshape(*looks.shape[:batch], -1, N), looks.shape[batch:-2]
        if P == 1:
            m1, m2 = self.invariants(trained, rows)
        else:
            white = self.whiten(trained, rows)
            white = white.reshape(*white.shape[:-2], -1, P, white.shape[-1])
            if trained.mean is not None:
                assert trained.n_secondary is not None
                white = decorrelate_looks(white, trained.n_secondary)
            if self.signals is None:
                m1 = look_statistic(white, self.signal_rank)[..., None]
            else:
                m1 = bank_look_statistic(white, self.whiten_signals(trained)[..., None, :, :, :])
            m2 = np.zeros(m1.shape)
        shape = (*m1.shape[:batch], *shape, m1.shape[-1])
        return m1.reshape(shape), m2.reshape(shape)

    def covariance_of(self, Z: Array | Summary, trained: Trained) -> Array:
        """Return the model's estimate of ``E[x x^H]`` from one training set."""
        if isinstance(Z, Summary):
            K, Z = Z.n_rows, Z.rows
        else:
            Z, K = Z if trained.mean is None else Z - trained.mean, len(Z)
        Z = self.model.weighted(self.model.samples(Z), trained, self.rotation)
        with np.errstate(over="ignore", invalid="ignore"):
            return Z.T @ Z.conj() / (K - (not self.assume_centered))
