"""Real features from complex snapshots."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._typing import Array
from .._validation import Estimator, check_finite, check_option, check_real_labels, read_snapshots

_PARTS: dict[str, dict[str, Any]] = {
    "cartesian": {"real": np.real, "imag": np.imag},
    "polar": {"abs": np.abs, "angle": np.angle},
    "magnitude": {"abs": np.abs},
}


class ComplexToReal(TransformerMixin, Estimator):
    """Turn complex snapshots into real features, so that any estimator can follow.

    Parameters
    ----------
    representation : {"cartesian", "polar", "magnitude"}, default="cartesian"
        All real parts and then all imaginary parts; all moduli and then all phases, in radians;
        or the moduli alone. Real input gives the same columns as complex input.

    Examples
    --------
    >>> ComplexToReal().fit_transform([[1 + 2j, 3 - 4j]])
    array([[ 1.,  3.,  2., -4.]])
    """

    _live = ("representation",)

    def __init__(self, representation: str = "cartesian") -> None:
        self.representation = representation

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Record the number and names of the columns of ``X``; ``y`` is ignored."""
        check_option(self.representation, "representation", _PARTS)
        data = read_snapshots(X)
        check_finite(data.values)
        check_real_labels(y)
        self._commit(data, {})
        return self

    def transform(self, X: ArrayLike) -> Array:
        """Return the real features of ``X``, in double precision."""
        data = self._read_test_data(X).values
        check_finite(data)
        data = np.asarray(data, complex)
        return np.hstack([part(data) for part in self._parts().values()])

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return the names of the output columns, such as ``x0_real`` and ``x0_imag``."""
        check_is_fitted(self)
        names, parts = self._input_names(input_features), self._parts()
        return np.array([f"{name}_{part}" for part in parts for name in names], dtype=object)

    def _parts(self) -> dict[str, Any]:
        return _PARTS[check_option(self._setting("representation"), "representation", _PARTS)]
