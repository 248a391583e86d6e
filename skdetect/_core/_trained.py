"""Scoring: what training leaves behind, and the invariants of new snapshots under it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._numerics import energy, hermitian, invert, orthonormal_rows, triangular
from .._typing import Array
from .._validation import MAX_STATISTIC
from ..theory import InvariantLaw, as_if_all_looks


@dataclass(frozen=True)
class Trained:
    """Trained sets along any leading axes. ``(x - mean) @ whitener`` is the whitened snapshot."""

    mean: Array | None  # (..., 1, N)
    whitener: Array  # (..., N, n); NaN where the covariance is singular
    n_secondary: int
    signal_rank: int
    signed: bool = False  # true if m1 is to carry the amplitude's sign
    # The whitened subspaces as rows, (..., members, rank, n). None if the signal is the last
    # ``signal_rank`` whitened channels.
    signals: Array | None = None
    samples: Callable[[Array], Array] = np.asarray  # the noise model's

    def whiten(self, X: Array) -> Array:
        """Whiten snapshots ``(..., M, N)``, each batch by its own training set."""
        X = self.samples(X)
        return (X if self.mean is None else X - self.mean) @ self.whitener

    def score(self, looks: Array) -> tuple[Array, Array]:
        """Return ``m1`` and ``m2`` as ``(..., M, members)``, for M samples ``(..., M, P, N)``.

        With more than one look in a sample, ``m1`` is the GLRT's statistic and ``m2`` is zero.
        """
        *batch, M, P, N = looks.shape
        white = self.whiten(looks.reshape(*batch, M * P, N))
        signals = None if self.signals is None else self.signals[..., None, :, :, :]
        if P == 1 and signals is not None:
            return bank_invariants(white, signals, self.signed)
        if P == 1:
            return split_energy(white, self.signal_rank, self.signed)
        white = white.reshape(*white.shape[:-2], M, P, white.shape[-1])
        if self.mean is not None:
            white = _decorrelate_looks(white, self.n_secondary)
        if signals is None:
            m1 = _look_statistic(white, self.signal_rank)[..., None]
        else:
            m1 = bank_look_statistic(white, signals)
        return m1, np.zeros(m1.shape)

    def score_present(self, looks: Array, law: InvariantLaw) -> tuple[Array, Array]:
        """Like `score`, but test a sample that lacks some of its looks on the others.

        It gets the statistic that has the same p-value with all of them. With none it gets NaN.
        """
        if (P := looks.shape[-2]) == 1 or (present := np.isfinite(looks).all(axis=-1)).all():
            return self.score(looks)
        order, counts = np.argsort(~present, kind="stable"), present.sum(axis=-1)
        looks = np.take_along_axis(looks, order[..., None], axis=-2)  # the missing ones go last
        members = 1 if self.signals is None else self.signals.shape[-3]
        found = np.full((*counts.shape, members), np.nan)
        for count in np.unique(counts[counts > 0]).tolist():
            m1, m2 = (each[counts == count] for each in self.score(looks[..., :count, :]))
            found[counts == count] = as_if_all_looks(m1 / (1 + m2), law, count, P)
        return found, np.zeros(found.shape)


def split_energy(white: Array, rank: int, signed: bool = False) -> tuple[Array, Array]:
    """Return the energies of the last ``rank`` channels and of the others, as one member's."""
    d = white.shape[-1] - rank
    m1, m2 = energy(white[..., None, d:]), energy(white[..., None, :d])
    return m1 * np.sign(white[..., -1:]) if signed else m1, m2


def bank_invariants(white: Array, signals: Array, signed: bool = False) -> tuple[Array, Array]:
    """Split whitened snapshots ``(..., n)`` by each of a bank of subspaces ``(..., B, r, n)``.

    If ``signed``, ``m1`` has the sign of the real amplitude.
    """
    residual, m1 = white[..., None, :], np.zeros(())
    for vector in np.moveaxis(orthonormal_rows(signals), -2, 0):
        amplitude = np.vecdot(vector, residual)
        residual = residual - vector * amplitude[..., None]
        m1 = m1 + np.abs(amplitude) * (amplitude if signed else np.abs(amplitude))
    return m1, energy(residual) * (signals.shape[-2] < signals.shape[-1])


def _decorrelate_looks(white: Array, K: int) -> Array:
    """Make looks ``(..., P, n)`` independent again, once the mean of K rows was taken from all.

    They share that mean's error, so their covariance is ``I + ones / K``. The whitener
    has scaled them by the root of ``K / (K + 1)``, which is right for one look alone.
    """
    common = 1 - np.sqrt(K / (K + white.shape[-2]))
    return (white - common * white.mean(axis=-2, keepdims=True)) * np.sqrt((K + 1) / K)


def _look_statistic(white: Array, rank: int) -> Array:
    """Return ``det(I + W W^H) / det(I + W3 W3^H) - 1`` for whitened looks ``(..., P, n)``."""
    P, n = white.shape[-2:]
    # Only each part's P x P product counts, so neither needs more than P columns.
    rest, signal = (
        hermitian(triangular(hermitian(part))) if part.shape[-1] > P else part
        for part in (white[..., : n - rank], white[..., n - rank :])
    )
    factor = _with_identity(np.concatenate([rest, signal], axis=-1))
    return _excess(np.diagonal(factor, axis1=-2, axis2=-1)[..., rest.shape[-1] :])


def bank_look_statistic(white: Array, signals: Array) -> Array:
    """Return `_look_statistic` for each of a bank of subspaces ``(..., B, r, n)``.

    With orthonormal rows Q, the ratio is ``1 / det(Q (I + W^H W)^-1 Q^H)``: one factor serves all.
    """
    with np.errstate(divide="ignore", invalid="ignore"):  # NaN marks a singular training set
        inverse = invert(_with_identity(white), np.zeros(()))
        rows = orthonormal_rows(signals) @ inverse[..., None, :, :]
        return _excess(1 / np.abs(np.vecdot(orthonormal_rows(rows), rows)))


def _with_identity(W: Array) -> Array:
    """Return the triangular factor of ``I + W^H W``, which is never formed."""
    n = W.shape[-1]
    return triangular(np.concatenate([W, np.broadcast_to(np.eye(n), (*W.shape[:-2], n, n))], -2))


def _excess(pivots: Array) -> Array:
    """Return the product of the pivots' squares, less 1."""
    logs = 2 * np.log(np.abs(pivots)).sum(axis=-1)
    return np.minimum(np.expm1(np.clip(logs, 0, 700)), MAX_STATISTIC)
