"""Containers that must hold numbers, checked but not copied."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ._containers import Data, unpack


def read(X: Any, name: str = "X", *, masked: bool = False, lazy: bool = False) -> Data:
    """Open a container of numbers. Masked entries are refused unless ``masked``."""
    data = unpack(X, name, lazy)
    if data.mask is not None and not masked:
        raise ValueError(
            f"{name} has {data.mask.sum()} masked entries, whose hidden values would be "
            "read as data. Drop their rows, for instance with numpy.ma.compress_rows."
        )
    array = data.values
    if array.dtype.kind in "biufc":
        return data
    if array.dtype.names:
        raise ValueError(
            f"{name} holds records with fields {array.dtype.names}. "
            "Convert it with skdetect.as_complex first."
        )
    if data.lazy or array.dtype.kind not in "OSUT":
        raise ValueError(f"{name} must hold numbers; got dtype {array.dtype}.")
    if array.dtype.kind != "O" or any(isinstance(cell, str | bytes) for cell in array.flat):
        raise ValueError(
            f"{name} holds strings, not numbers. Drop any text columns, and convert cells such "
            "as '1+2i' with skdetect.as_complex."
        )
    array = np.where(pd.isna(array), np.nan, array)
    is_complex = any(isinstance(cell, complex | np.complexfloating) for cell in array.flat)
    return replace(data, values=array.astype(complex if is_complex else float))


def read_snapshots(X: Any, name: str = "X") -> Data:
    """Open a 2-D container with snapshots as rows. It may still hold NaN."""
    data = read(X, name)
    shape = data.values.shape
    if len(shape) < 2:
        raise ValueError(
            f"Expected a 2D array (n_samples, n_channels) for {name}, got a {len(shape)}D one. "
            "Reshape your data with reshape(1, -1) if it is one snapshot, or reshape(-1, 1) if "
            "it is one channel."
        )
    if len(shape) > 2:
        raise ValueError(
            f"Expected a 2D array (n_samples, n_channels) for {name}, got shape {shape}. "
            "Flatten it with reshape(-1, n_channels), or use skdetect.scan."
        )
    for size, what in zip(shape, ("sample(s)", "feature(s)"), strict=True):
        if not size:
            raise ValueError(
                f"{name} has 0 {what} (shape={shape}) while a minimum of 1 is required."
            )
    return data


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
