"""Labels that say which rows are target-free."""

from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._typing import Array
from .._warn import warn
from ..exceptions import DataWarning


def check_real_labels(y: Any) -> None:
    """Raise if ``y`` is complex, as it is when a subspace is passed in its place."""
    if y is not None and np.asarray(y).dtype.kind == "c":
        raise ValueError(
            "Complex data not supported in y, which holds labels. Subspaces are passed by "
            "keyword: fit(X, signal_subspace=H)."
        )


def check_labels(y: Any, n_samples: int, classes: Array | None = None) -> tuple[Array, Array]:
    """Return the two classes, target-free first, and a mask of the rows that hold a target.

    No ``y`` means that no row does. ``classes`` are those of an earlier fit, if any.
    """
    if y is None:
        return np.array([0, 1]), np.zeros(n_samples, bool)
    check_real_labels(y)
    if np.asarray(y).shape not in ((n_samples,), (n_samples, 1)):
        raise ValueError(
            f"y must hold one label for each of the {n_samples} rows; got shape "
            f"{np.asarray(y).shape}. Subspaces are passed by keyword: fit(X, signal_subspace=H)."
        )
    y = column_or_1d(y, warn=True)
    if y.dtype.kind == "f" and not np.isfinite(y).all():
        raise ValueError("y contains NaN or inf. Drop the rows that have no label.")
    check_classification_targets(y)
    found = np.unique(y)
    if len(found) > 2:
        raise ValueError(
            f"Only binary classification is supported, but y has {len(found)} classes. "
            "Pass 0 for target-free rows and 1 for targets."
        )
    if classes is not None and set(found.tolist()) <= set(classes.tolist()):
        return classes, y == classes[1]
    if set(found.tolist()) <= {0, 1}:
        return np.array([0, 1]).astype(y.dtype), y == 1
    first, last = found.tolist()[0], found.tolist()[-1]
    if len(found) == 1:
        raise ValueError(
            f"y has only one class, {first!r}. Pass 0 for target-free rows and 1 for targets."
        )
    warn(
        f"The label {first!r} was taken as target-free and {last!r} as a target, because they "
        "sort in that order. Pass 0/1 or boolean labels, with 1 for a target, to be sure.",
        DataWarning,
    )
    return found, y == found[1]
