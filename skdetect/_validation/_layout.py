"""Simulated snapshots, handed to an estimator in the container and precision that it was fitted on.

A layout is plain strings and lists, so that it can be stored in any format.
"""

from importlib import import_module
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from .._typing import Array
from ._containers import Data

Layout = dict[str, Any]


def layout_of(data: Data) -> Layout:
    """Describe the rows that ``data`` hands to an estimator."""
    backend = "pandas" if data.is_table else None
    if data.is_table and 0 not in data.labels:  # a table with no index
        backend = nw.from_native(data.rows(slice(1))).implementation.value
    return {
        "backend": backend,
        "dims": list(data.dims),
        "labels": None if data.channels is None else data.channels.tolist(),
        "single": data.values.dtype in (np.float32, np.complex64),
    }


def lay_out(X: Array, layout: Layout | None, estimator: Any) -> Any:
    """Return ``X`` in the layout, or with none, under the estimator's own feature names."""
    if layout is None:
        names = getattr(estimator, "feature_names_in_", None)
        return X if names is None else pd.DataFrame(X, columns=names)
    backend, dims, labels = layout["backend"], layout["dims"], layout["labels"]
    if layout["single"]:
        X = X.astype(np.complex64 if X.dtype.kind == "c" else np.float32)
    if dims:
        coords = None if labels is None else {dims[1]: pd.Index(labels, tupleize_cols=False)}
        return import_module("xarray").DataArray(X, coords, dims)
    if backend == "pandas":
        return pd.DataFrame(X, columns=pd.Index(labels))
    return X if backend is None else nw.from_numpy(X, labels, backend=backend).to_native()
