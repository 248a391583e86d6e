"""Users' snapshots as NumPy arrays, checked but not copied."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._typing import Array
from ..exceptions import CalibrationWarning
from ._parameters import check_option


def as_numeric(X: Any, name: str = "X") -> Array:
    """Return a plain numeric array in the type it came in, so that a memory map stays on disk."""
    if sparse.issparse(X):
        raise TypeError(f"{name} is sparse, but dense data is required: use {name}.toarray().")
    if isinstance(X, list | tuple) and any(isinstance(row, np.ma.MaskedArray) for row in X):
        X = np.ma.array(X)
    if isinstance(X, np.ma.MaskedArray) and np.ma.is_masked(X):
        raise ValueError(
            f"{name} has {np.ma.count_masked(X)} masked entries, whose hidden values would be "
            "read as data. Drop their rows, for instance with numpy.ma.compress_rows."
        )
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: every row needs the same length.") from error
    if array.dtype.kind in "biufc":
        return array
    if array.dtype.names:
        raise ValueError(
            f"{name} holds records with fields {array.dtype.names}. "
            "Convert it with skdetect.as_complex first."
        )
    if array.dtype.kind in "SUT" or any(isinstance(cell, str | bytes) for cell in array.flat):
        raise ValueError(
            f"{name} holds strings, not numbers. Drop any text columns, and convert cells such "
            "as '1+2i' with skdetect.as_complex."
        )
    if array.dtype.kind != "O":
        raise ValueError(f"{name} must hold numbers; got dtype {array.dtype}.")
    array = np.where(pd.isna(array), np.nan, array)
    is_complex = any(isinstance(cell, complex | np.complexfloating) for cell in array.flat)
    return array.astype(complex if is_complex else float)


def check_snapshots(X: Any, name: str = "X") -> Array:
    """Return a 2-D numeric array with snapshots as rows. It may still hold NaN."""
    array = as_numeric(X, name)
    if array.ndim < 2:
        raise ValueError(
            f"Expected a 2D array (n_samples, n_channels) for {name}, got a {array.ndim}D one. "
            "Reshape your data with reshape(1, -1) if it is one snapshot, or reshape(-1, 1) if "
            "it is one channel."
        )
    if array.ndim > 2:
        raise ValueError(
            f"Expected a 2D array (n_samples, n_channels) for {name}, got shape {array.shape}. "
            "Flatten it with reshape(-1, n_channels), or use skdetect.scan."
        )
    for size, what in zip(array.shape, ("sample(s)", "feature(s)"), strict=True):
        if not size:
            raise ValueError(
                f"{name} has 0 {what} (shape={array.shape}) while a minimum of 1 is required."
            )
    return array


def fill_masked(X: Any) -> Any:
    """Return a masked array with NaN for its masked entries, and anything else as it is."""
    if not isinstance(X, np.ma.MaskedArray):
        return X
    if not np.ma.is_masked(X):
        return X.data
    return np.ma.filled(X.astype(np.result_type(X.dtype, np.float32)), np.nan)


def channel_labels(X: Any) -> list[Any] | None:
    """Return a DataFrame's columns, or the coordinate of an xarray's last dimension."""
    if hasattr(X, "columns"):
        return list(X.columns)
    dims = tuple(getattr(X, "dims", ()))
    return X[dims[-1]].values.tolist() if dims and dims[-1] in getattr(X, "coords", ()) else None


def frame_or_array(X: Any, array: Array) -> Any:
    """Return what to pass on to another estimator: a DataFrame itself, or else the array."""
    return X if hasattr(X, "iloc") else array


def take_rows(X: Any, rows: Array) -> Any:
    """Return some rows of an array, or of a DataFrame with its column names."""
    return X.iloc[rows] if hasattr(X, "iloc") else X[rows]


def zeros_are_blanks(array: Array) -> bool:
    """Tell whether an all-zero snapshot means missing data: a few integers can be 0 by chance."""
    return array.dtype.kind in "fc" or array.shape[-1] >= 4


def check_finite(array: Array, name: str = "X", first_row: int = 0) -> None:
    """Raise, naming the first bad entry, unless every value is finite."""
    if not (finite := np.isfinite(array)).all():
        where = np.argwhere(~finite)[0]
        kind = "NaN" if np.isnan(array[tuple(where)]) else "inf"
        where[0] += first_row
        raise ValueError(
            f"{name} contains {kind} at index {where.tolist()}. Drop or repair the rows that "
            "hold NaN or inf."
        )


def field_of(array: Array) -> str:
    """Return the field of an array's type, whatever its values."""
    return "complex" if array.dtype.kind == "c" else "real"


def dtype_of(field: str) -> type:
    """Return the double-precision type of a field."""
    return np.complex128 if field == "complex" else np.float64


def precision_of(array: Array) -> float:
    """Return the relative size below which structure in ``array`` is only rounding."""
    single = array.dtype.kind in "fc" and np.finfo(array.dtype).bits <= 32
    return 6e-8 if single else 2e-14


def has_imaginary_part(array: Array) -> bool:
    """Tell whether any finite value is truly complex, reading no more than it must."""
    if array.dtype.kind != "c":
        return False
    size = max(1, 2**16 // max(1, array[0].size))
    if size == 1 and array.ndim > 1:
        return any(map(has_imaginary_part, array))
    blocks = (array[start : start + size].imag for start in range(0, len(array), size))
    return any((np.abs(block) > 0).any() for block in blocks)


def resolve_field(field: str, is_complex: bool) -> str:
    """Return "complex" or "real" from the ``field`` parameter and what the data is."""
    check_option(field, "field", ("auto", "complex", "real"))
    if field == "real" and is_complex:
        raise ValueError("field='real', but the data has an imaginary part. Use field='auto'.")
    if field == "complex" and not is_complex:
        warnings.warn(
            "field='complex', but the data has no imaginary part. A complex threshold lets through "
            "several times the false alarms asked for on real data. Use field='auto'.",
            CalibrationWarning,
            stacklevel=4,
        )
    return "complex" if is_complex or field == "complex" else "real"


def to_field(array: Array, field: str) -> Array:
    """Return ``array`` in the field's double-precision type, copying only if it must."""
    if field == "real" and array.dtype.kind == "c":
        if has_imaginary_part(array):
            raise ValueError(
                "X is complex, but the secondary data was real, and the real threshold does not "
                "hold for complex data. Fit on complex secondary data."
            )
        array = np.where(np.isnan(array.imag), np.nan, array.real)
    return np.asarray(array, dtype=dtype_of(field))


def to_own_field(array: Array) -> Array:
    """Return ``array`` in double precision: complex only if a value is truly complex."""
    return to_field(array, "complex" if has_imaginary_part(array) else "real")


def covariance_gains(covariance: Array) -> Array:
    """Return the gains that give every channel unit power."""
    return np.abs(np.diag(covariance)) ** -0.5


def check_covariance(covariance: Any, name: str = "covariance") -> tuple[Array, Array]:
    """Return a Hermitian positive definite matrix and its lower Cholesky factor."""
    matrix = as_numeric(covariance, name)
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
