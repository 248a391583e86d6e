"""Real or complex: the field of an array, and its conversion to double precision."""

import numpy as np

from .._typing import Array
from .._warn import warn
from ..exceptions import CalibrationWarning
from ._parameters import check_option


def field_of(array: Array) -> str:
    """Return the field of an array's type, whatever its values."""
    return "complex" if array.dtype.kind == "c" else "real"


def dtype_of(field: str) -> type:
    """Return the double-precision type of a field."""
    return np.complex128 if field == "complex" else np.float64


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
        warn(
            "field='complex', but the data has no imaginary part. A complex threshold lets through "
            "several times the false alarms asked for on real data. Use field='auto'.",
            CalibrationWarning,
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
