"""The GLRT for a target that is spread over several snapshots."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core import CovarianceModel, Problem, SignalModel
from .._typing import Array
from .._validation import (
    MAX_LOOKS,
    Data,
    check_count,
    check_finite,
    check_labels,
    check_looks,
    read_snapshots,
)
from ..theory import InvariantLaw, NullLaw, Rule, RuleRecipe, Sizes, looks_null, looks_rule
from ._base import BaseDetector
from ._docs import fill_docstring


@fill_docstring
class MultiLookGLRT(BaseDetector):
    """The GLRT of several looks at once: range cells, pulses or frames with their own amplitudes.

    It is ``det(I + W W^H) / det(I + W3 W3^H) - 1``, for the whitened looks W and their part W3
    outside the signal subspace. Test data has shape (n_samples, n_looks, n_channels), and gets one
    decision for each sample. ``fit`` takes rows of secondary data, or samples of looks, all of
    which then count as rows. SINR is the sum over the looks. A steady target's exact Pd holds
    however they share it; simulations share it equally. ``amplitude`` has an axis of looks. See
    E. J. Kelly and K. M. Forsythe, MIT Lincoln Laboratory report 848, 1989.

    Parameters
    ----------
    {subspaces}
    n_looks : int, default=1
        P, the snapshots in each sample. Their noise must be independent. With one, this is the
        :class:`GLRT`.
    {operating_point}
    {data}
    {response}
    {reduce}

    {attributes}

    Examples
    --------
    >>> from skdetect.datasets import Scenario
    >>> scene = Scenario(8, interference_rank=2, n_looks=4)
    >>> detector = MultiLookGLRT(scene.signal_subspace, scene.interference_subspace, n_looks=4)
    >>> X = scene.sample_h1(3, sinr_db=22, random_state=1)
    >>> X.shape, detector.fit(scene.sample_secondary(32, random_state=0)).predict(X)
    ((3, 4, 8), array([1, 1, 1]))
    """

    covariance = "sample"

    def __init__(
        self,
        signal_subspace: ArrayLike | None = None,
        interference_subspace: ArrayLike | None = None,
        *,
        n_looks: int = 1,
        pfa: float = 1e-4,
        threshold: float | None = None,
        field: str = "auto",
        assume_centered: bool = True,
        response: str = "statistic",
        reduce: ArrayLike | None = None,
    ) -> None:
        self.signal_subspace = signal_subspace
        self.interference_subspace = interference_subspace
        self.n_looks = n_looks
        self.pfa = pfa
        self.threshold = threshold
        self.field = field
        self.assume_centered = assume_centered
        self.response = response
        self.reduce = reduce

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    @staticmethod
    def _rule(law: InvariantLaw, *arguments: Any) -> Rule:
        return looks_rule(law, *arguments)

    def _signal(self) -> SignalModel:
        return SignalModel(n_looks=check_count(self.n_looks, "n_looks", 1, MAX_LOOKS))

    def _arguments(self, law: InvariantLaw) -> tuple[Any, ...]:
        return (self._signal().n_looks,)

    def _null(self, recipe: RuleRecipe, sizes: Sizes, model: CovarianceModel) -> NullLaw:
        return looks_null(recipe)

    def _fitted_signal(self) -> SignalModel:
        return SignalModel(n_looks=self._rule_arguments[0]).of(self.signal_subspace_)

    def _read_rows(self, X: Any) -> Data:
        return read_snapshots(X, looks=True)

    def _read_test_data(self, X: Any) -> Data:
        check_is_fitted(self)
        data = check_looks(self._read_rows(X), self._rule_arguments[0], self._channel_order)
        self._check_channels(data)
        return data

    def _learn(self, data: Data, y: Any, H: Any, J: Any) -> tuple[Problem, Array, dict[str, Any]]:
        if data.values.ndim == 2:
            return super()._learn(data, y, H, J)
        check_finite(check_looks(data, self._signal().n_looks).values)
        classes, is_target = check_labels(y, data)
        labels = np.repeat(is_target, data.values.shape[1])
        problem, _, state = super()._learn(data.flattened(), labels, H, J)
        return problem, classes, state

    def _stream(self, data: Data) -> Iterator[tuple[slice, Array, Array]]:
        return super()._stream(data.flattened() if data.values.shape[1] == 1 else data)
