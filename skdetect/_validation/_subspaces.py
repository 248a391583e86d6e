"""Users' subspaces as full-rank column bases."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ._arrays import as_numeric, check_finite, dtype_of, has_imaginary_part, precision_of


def check_subspaces(
    signal: Any,
    interference: Any,
    n_channels: int,
    field: str,
    gains: Array | None = None,
    channel_names: Sequence[Any] | None = None,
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
        J, tolerance = _check_basis(interference, name, n_channels, field, units, channel_names)
    if J.shape[1] == n_channels:
        raise ValueError(
            f"interference_subspace fills all {n_channels} channels and leaves no room for a "
            "signal. Give it fewer columns."
        )
    if signal is not None:
        H, own = _check_basis(signal, "signal_subspace", n_channels, field, units, channel_names)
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
    channel_names: Sequence[Any] | None,
) -> tuple[Array, float]:
    array = as_numeric(align_to_channels(basis, channel_names), name)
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
    tolerance = 5 * precision_of(array)
    array = np.array(array, dtype=complex)
    if not _independent(array, units, tolerance):
        raise ValueError(
            f"{name} is rank-deficient: its {array.shape[1]} columns are not linearly independent. "
            "Remove zero or repeated columns, or pass scipy.linalg.orth of it."
        )
    return (array if field == "complex" else _real_basis(array, name, tolerance)), tolerance


def align_to_channels(basis: Any, channel_names: Sequence[Any] | None) -> Any:
    """Put a basis that is labelled by channel into the data's order."""
    if channel_names is None or not isinstance(basis, pd.Series | pd.DataFrame):
        return basis
    for labelled in (basis, basis.T):
        labels = labelled.index
        named = not isinstance(labels, pd.RangeIndex) and labels.is_unique
        if named and len(labels) == len(channel_names) and set(labels) == set(channel_names):
            return labelled.loc[list(channel_names)]
    return basis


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


def unit_columns(basis: Array) -> Array:
    """Scale each column to unit length, without overflow. A zero column stays zero."""
    peaks = np.abs(basis).max(axis=0, initial=0)
    scaled = basis / np.where(peaks > 0, peaks, 1)
    return scaled / np.maximum(np.linalg.norm(scaled, axis=0), 1)


def _independent(basis: Array, units: list[Array], tolerance: float) -> bool:
    if basis.shape[1] > len(basis):
        return False
    return not basis.shape[1] or any(
        np.linalg.svd(unit_columns(basis * gains[:, None]), compute_uv=False)[-1] > tolerance
        for gains in units
    )


def split_space(H: Array | None, J: Array) -> tuple[Array, Array, Array]:
    """Return orthonormal bases of the interference, of the signal beside it, and of the rest."""
    known = unit_columns(J if H is None else np.hstack([J, H]))
    # Householder QR keeps the digits of small rows only if the large rows come first.
    order = np.argsort(-np.abs(known).max(axis=1, initial=0), kind="stable")
    Q = np.empty((len(J), len(J)), known.dtype)
    Q[order] = np.linalg.qr(known[order], mode="complete")[0]
    t, m = J.shape[1], len(J) if H is None else known.shape[1]
    return Q[:, :t], Q[:, t:m], Q[:, m:]
