"""The maximal invariant as a scikit-learn transformer."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._typing import Array
from .._validation import check_option, read_snapshots
from ._adaptive import AdaptiveEstimator
from ._docs import fill_docstring


@fill_docstring
class MaximalInvariant(TransformerMixin, AdaptiveEstimator):
    """Reduce each snapshot to the two numbers that every invariant test depends on.

    The rows that it was fitted on do not follow the law of new data. To train a classifier on
    the invariant, use :class:`~skdetect.LearnedDetector`.

    Parameters
    ----------
    {subspaces}
    output : {"m", "p"}, default="m"
        ``(m1, m2)``, the whitened energies inside and outside the signal subspace, or
        ``p1 = (1 + m2) / (1 + m1 + m2)`` and ``p2 = 1 / (1 + m2)``.
    {data}
    covariance : str or estimator, default="sample"
        The covariance model, as for the detectors.
    {reduce}

    Attributes
    ----------
    {geometry}

    Examples
    --------
    >>> MaximalInvariant([1, 0]).fit(np.eye(2)).transform([[3, 2]])
    array([[9., 4.]])
    """

    _live = ("output",)

    def __init__(
        self,
        signal_subspace: ArrayLike | None = None,
        interference_subspace: ArrayLike | None = None,
        *,
        output: str = "m",
        field: str = "auto",
        assume_centered: bool = True,
        covariance: Any = "sample",
        reduce: ArrayLike | None = None,
    ) -> None:
        self.signal_subspace = signal_subspace
        self.interference_subspace = interference_subspace
        self.output = output
        self.field = field
        self.assume_centered = assume_centered
        self.covariance = covariance
        self.reduce = reduce

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        signal_subspace: ArrayLike | None = None,
        interference_subspace: ArrayLike | None = None,
    ) -> Self:
        """Learn the covariance from secondary data; the arguments are those of a detector's fit."""
        check_option(self.output, "output", ("m", "p"))
        data = read_snapshots(X)
        self._commit(data, self._learn(data, y, signal_subspace, interference_subspace)[2])
        return self

    def transform(self, X: ArrayLike) -> Array:
        """Return the invariant of each row of ``X``, as an array of shape (n_samples, 2)."""
        data = self._survey(X)
        result = np.empty((len(data.values), 2))
        for rows, m1, m2 in self._stream(data):
            pair = (m1, m2) if self._output() == "m" else ((1 + m2) / (1 + m1 + m2), 1 / (1 + m2))
            result[rows, 0], result[rows, 1] = pair
        return result

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return the names of the two output columns."""
        check_is_fitted(self)
        self._input_names(input_features)
        return np.array([f"{self._output()}1", f"{self._output()}2"], dtype=object)

    def _output(self) -> str:
        return check_option(self._setting("output"), "output", ("m", "p"))
