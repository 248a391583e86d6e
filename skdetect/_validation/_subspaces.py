"""Users' subspaces as full-rank column bases, and their covariance matrices."""

from typing import Any

import numpy as np
import pandas as pd

from .._numerics import unit_columns
from .._typing import Array
from ._alignment import align_to_channels
from ._fields import dtype_of, has_imaginary_part, to_own_field
from ._numbers import check_finite, read


def check_subspaces(
    signal: Any,
    interference: Any,
    n_channels: int,
    field: str,
    gains: Array | None = None,
    channels: pd.Index | None = None,
) -> tuple[Array | None, Array]:
    """Return bases ``H`` and ``J`` with independent columns. ``J`` may have none.

    Ranks are judged in the data's units and again after ``gains``, so that channels which
    merely differ in unit are not refused.
    """
    units = [np.ones(n_channels)] + ([] if gains is None else [gains])
    H, tolerance = None, 0.0
    J: Array = np.zeros((n_channels, 0), dtype_of(field))
    if interference is not None:
        name = "interference_subspace"
        J, tolerance = _check_basis(interference, name, n_channels, field, units, channels)
    if J.shape[1] == n_channels:
        raise ValueError(
            f"interference_subspace fills all {n_channels} channels and leaves no room for a "
            "signal. Give it fewer columns."
        )
    if signal is not None:
        H, own = _check_basis(signal, "signal_subspace", n_channels, field, units, channels)
        if not H.shape[1]:
            raise ValueError("signal_subspace has no columns. Pass None for the whole space.")
        if not _independent(np.hstack([J, H]), units, max(tolerance, own)):
            raise ValueError(
                f"signal_subspace (rank {H.shape[1]}) overlaps interference_subspace (rank "
                f"{J.shape[1]}) in {n_channels} channels, and a signal inside the interference "
                "cannot be detected. Remove the shared directions from one of them."
            )
    return H, J


def _check_basis(
    basis: Any,
    name: str,
    n_channels: int,
    field: str,
    units: list[Array],
    channels: pd.Index | None,
) -> tuple[Array, float]:
    data = read(basis, name)
    array = align_to_channels(data, channels)
    given = array.shape
    if array.ndim == 1 or given == (1, n_channels):
        array = array.reshape(-1, 1)
    if array.ndim != 2 or len(array) != n_channels:
        hint = "Check that the data has snapshots as rows: X may be transposed."
        if array.ndim == 2 and given[-1] == n_channels:
            hint = (
                "If its rows are the basis vectors, pass its transpose (.T), or .conj().T if they "
                "were conjugated, as MATLAB's ' does."
            )
        raise ValueError(
            f"{name} must have shape (n_channels, rank) = ({n_channels}, rank); got {given}. {hint}"
        )
    check_finite(array, name)
    tolerance = 5 * data.precision
    array = np.array(array, dtype=complex)
    if not _independent(array, units, tolerance):
        raise ValueError(
            f"{name} is rank-deficient: its {array.shape[1]} columns are not linearly independent. "
            "Remove zero or repeated columns, or pass scipy.linalg.orth of it."
        )
    return (array if field == "complex" else _real_basis(array, name, tolerance)), tolerance


def _real_basis(basis: Array, name: str, tolerance: float) -> Array:
    """Return a real basis of the same span; a column may carry any common phase."""
    if not basis.size or not has_imaginary_part(basis):
        return basis.real.copy()
    peaks = basis[np.abs(basis).argmax(axis=0), np.arange(basis.shape[1])]
    turned = basis * (np.abs(peaks) / peaks)
    if (np.abs(turned.imag) > tolerance * np.abs(peaks)).any():
        raise ValueError(
            f"{name} is complex, but the data is real. For a real signal of unknown phase pass "
            "np.column_stack([H.real, H.imag]); if the data should be complex, its imaginary "
            "part was lost on the way (see skdetect.as_complex)."
        )
    return turned.real.copy()


def _independent(basis: Array, units: list[Array], tolerance: float) -> bool:
    if basis.shape[1] > len(basis):
        return False
    return not basis.shape[1] or any(
        np.linalg.svd(unit_columns(basis * gains[:, None]), compute_uv=False)[-1] > tolerance
        for gains in units
    )


def covariance_gains(covariance: Array) -> Array:
    """Return the gains that give every channel unit power."""
    return np.abs(np.diag(covariance)) ** -0.5


def check_covariance(covariance: Any, name: str = "covariance") -> tuple[Array, Array]:
    """Return a Hermitian positive definite matrix and its lower Cholesky factor."""
    matrix = read(covariance, name).values
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix; got shape {matrix.shape}.")
    check_finite(matrix, name)
    matrix = to_own_field(matrix)
    size = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.conj().T) > 1e-6 * np.outer(size, size)).any():
        raise ValueError(f"{name} must be Hermitian, as Z.T @ Z.conj() / K is.")
    matrix = (matrix + matrix.conj().T) / 2
    try:
        return matrix, np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"{name} must be positive definite. Add the receiver noise to its diagonal."
        ) from error
