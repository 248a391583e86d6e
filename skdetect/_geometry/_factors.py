"""Triangular factors ``R`` of each covariance model, with ``R^H R`` in the place of ``Z^H Z``."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from .._typing import Array

TYLER_TOLERANCE = 1e-11
TYLER_MAX_ITER = 5000


def hermitian(matrix: Array) -> Array:
    """Return the conjugate transpose of the last two axes."""
    return np.swapaxes(matrix, -1, -2).conj()


def triangular(Z: Array) -> Array:
    """Return the triangular factor of the QR decomposition."""
    return np.asarray(np.linalg.qr(Z, mode="r"))


def invert(factor: Array, floor: Array) -> Array:
    """Invert triangular factors; one with a singular value near or below ``floor`` gives NaN."""
    pivots = np.abs(np.diagonal(factor, axis1=-2, axis2=-1)).min(axis=-1)
    sound = (pivots > floor) & np.isfinite(factor).all(axis=(-2, -1))
    inverse = np.linalg.inv(np.where(sound[..., None, None], factor, np.eye(factor.shape[-1])))
    with np.errstate(over="ignore", invalid="ignore"):
        sound &= np.linalg.norm(inverse * floor[..., None, None], axis=(-2, -1)) < 1
    return np.where(sound[..., None, None], inverse, np.nan)


def forward_backward(Z: Array) -> Array:
    """Return snapshots whose scatter matrix is the forward-backward average of that of ``Z``."""
    return np.concatenate([Z, Z[..., ::-1].conj()], axis=-2) * np.sqrt(0.5)


def tyler_factor(
    Z: Array, size: Array | float, precision: float, tolerance: float = TYLER_TOLERANCE
) -> tuple[Array, Array]:
    """Return the factor of Tyler's fixed point, and its inverse, for data ``(..., K, n)``.

    ``size`` is each snapshot's size before projection, against which its rounding is judged. The
    iteration runs on whitened data, so it converges to the same digits in any clutter.
    """
    *batch, K, n = Z.shape
    peaks = np.abs(Z).max(axis=-1, keepdims=True)
    usable = peaks > precision * size  # a zero snapshot has no direction
    Z = np.where(usable, Z, 0) / np.where(usable, peaks, 1)
    floor = precision * np.linalg.norm(size / np.where(usable, peaks, 1), axis=(-2, -1))
    factor = triangular(Z)
    inverse = invert(factor, np.where(usable.all(axis=(-2, -1)), floor, np.inf))
    white = (Z @ inverse).reshape(-1, K, n)
    factor, inverse = factor.reshape(-1, n, n), inverse.reshape(-1, n, n)
    active = np.flatnonzero(np.isfinite(inverse[:, 0, 0]))
    white = white[active]
    for _ in range(TYLER_MAX_ITER):
        white *= np.sqrt(n / K / np.vecdot(white, white).real)[..., None]
        scatter = hermitian(white) @ white
        moving = np.abs(scatter - np.eye(n)).max(axis=(1, 2)) > tolerance
        # With too many snapshots in one subspace there is no fixed point: the iterates collapse.
        pivots = np.abs(np.diagonal(factor, axis1=1, axis2=2))[active]
        collapsed = pivots.min(axis=1) < 1e-15 * pivots.max(axis=1)
        inverse[active[collapsed]] = np.nan
        if not (moving := moving & ~collapsed).all():
            active, white, scatter = active[moving], white[moving], scatter[moving]
        if not active.size:
            break
        step = hermitian(np.linalg.cholesky(scatter))
        undo = np.linalg.inv(step)
        white = white @ undo
        factor[active], inverse[active] = step @ factor[active], inverse[active] @ undo
    else:
        warnings.warn(
            f"Tyler's estimator did not converge in {TYLER_MAX_ITER} iterations, so Pfa may not "
            "hold. Remove repeated snapshots, or use more of them.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return factor.reshape(*batch, n, n), inverse.reshape(*batch, n, n)


def estimator_factor(estimator: Any, Z: Array, rotation: Array, dof: int) -> Array:
    """Return the factor of ``dof`` times an estimator's covariance, with J projected out first.

    Without interference the estimator sees the channels themselves, whose structure it may use.
    """
    N, n = rotation.shape
    seen = Z if n == N else Z @ rotation
    if hasattr(estimator, "_estimate"):
        covariance = estimator._estimate(seen)
    else:
        sets = seen.reshape(-1, *seen.shape[-2:])
        covariance = np.reshape([_fit(estimator, each) for each in sets], (*Z.shape[:-2], n, n))
    scatter = dof * covariance.conj()
    if n == N:
        scatter = hermitian(rotation) @ scatter @ rotation
    powers, axes = np.linalg.eigh(scatter)  # unlike Cholesky, one singular set spoils no other
    return triangular(np.sqrt(np.maximum(powers, 0))[..., None] * hermitian(axes))


def _fit(estimator: Any, Z: Array) -> Array:
    name = type(estimator).__name__
    try:
        fitted = clone(estimator, safe=False)
        fitted.fit(Z.copy())
    except ValueError as error:
        if Z.dtype.kind != "c" or "Complex data" not in str(error):
            raise
        raise ValueError(
            f"{name} takes only real data. For complex data use covariance='shrinkage' or an "
            "estimator from skdetect.covariance."
        ) from error
    covariance = np.asarray(getattr(fitted, "covariance_", ()))
    if covariance.shape != (Z.shape[1],) * 2 or not np.isfinite(covariance).all():
        raise ValueError(f"{name}.fit must set covariance_ to a finite {Z.shape[1]}-square matrix.")
    return covariance
