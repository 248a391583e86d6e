"""The estimator: a detector in every bin, and Fisher's method to join them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import ClassifierMixin, clone
from sklearn.utils import ClassifierTags, Tags
from sklearn.utils.validation import check_is_fitted

from .._survey import Evidence, survey
from .._typing import Array
from .._validation import (
    Data,
    Estimator,
    check_channel_order,
    check_labels,
    check_memory,
    check_option,
    field_of,
)
from ..detectors import Blueprint
from ._batches import complex_bins
from ._inputs import check_bins, describe_bins, labelled, read_bins, read_subspaces
from ._part import Part
from ._training import Training

Measure = Callable[[Part, Array], Array]  # a result, from a part's statistics


class BinwiseDetector(ClassifierMixin, Estimator):
    """A detector with its own covariance in each bin, such as each frequency of an STFT.

    It equals a loop of fits, bin by bin. ``X`` is ``(n_samples, n_bins, n_channels)``, and results
    are ``(n_samples, n_bins)``. ``combine`` removes their axis of bins, and a ``bank`` adds a last
    one of members. **Pfa holds for each entry of a result**, so it is per member of a bank.

    Parameters
    ----------
    detector : detector
        It gives the statistic, the subspaces and the Pfa. It need not be fitted, and is left as is.
    bank : array-like of shape ([n_bins,] n_members, n_channels[, rank]), optional
        Signal subspaces to use in place of the detector's. They share each bin's factorisation.
    combine : {None, "fisher"}, default=None
        "fisher" makes one decision for each sample, on ``-2 * sum(log(p))`` over the usable bins.
        The bins must be independent, and ``fit`` warns if they are not.

    Attributes
    ----------
    threshold_, pfa_ : float or ndarray of shape (n_bins[, n_members])
        The threshold and its rate: numbers if the bins are combined, and NaN where there is none.
    usable_ : ndarray of shape (n_bins,)
        False for a bin that was left out. Its scores are NaN, and it detects nothing.
    field_ : ndarray of shape (n_bins,)
        "real" or "complex". In a real bin beside complex ones, as DC and Nyquist are, a complex
        subspace stands for the span of its real and imaginary parts.
    n_secondary_ : int
        K, the number of samples trained on.
    classes_ : ndarray of shape (2,)
        The target-free label, and the target's.
    n_features_in_ : int
        The number of channels.

    Examples
    --------
    >>> from skdetect import GLRT
    >>> X = np.random.default_rng(0).normal(size=(42, 16, 4))
    >>> X[41, 5] += 10
    >>> bins = BinwiseDetector(GLRT(np.ones(4))).fit(X[:40])
    >>> np.argwhere(bins.predict(X[40:])).tolist()
    [[1, 5]]
    """

    __metadata_request__fit: ClassVar = {"signal_subspace": True, "interference_subspace": True}

    threshold_: Any
    pfa_: Any
    usable_: Array
    field_: Array
    n_secondary_: int
    classes_: Array
    _detector: Any  # as it was at the fit
    _parts: list[dict[str, Any]]
    _bins: dict[str, Any]
    _members: int  # 0 with no bank
    _fisher: bool

    def __init__(
        self, detector: Any, *, bank: ArrayLike | None = None, combine: str | None = None
    ) -> None:
        self.detector = detector
        self.bank = bank
        self.combine = combine

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        signal_subspace: ArrayLike | None = None,
        interference_subspace: ArrayLike | None = None,
    ) -> Self:
        """Learn each bin's covariance from secondary data, and set the thresholds.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_bins, n_channels)
            Snapshots, real or complex.
        y : array-like of shape (n_samples,), optional
            Labels: the samples of ``classes_[0]`` are the secondary data. Without them, all are.
        signal_subspace, interference_subspace : array-like of shape ([n_bins,] n_channels[, rank])
            They win over the detector's, which may have these shapes too. A first axis of length 1
            is shared by the bins. A shape that could be read in two ways is refused.

        Returns
        -------
        self
            The fitted estimator.
        """
        blueprint = Blueprint(self.detector, "BinwiseDetector")
        fisher = check_option(self.combine, "combine", (None, "fisher")) == "fisher"
        if fisher:
            _check_combinable(self.detector)
        if self.bank is not None and signal_subspace is not None:
            raise ValueError("A bank takes the place of signal_subspace. Give only one of them.")
        data = read_bins(X)
        check_channel_order(self.detector, data)
        classes, is_target = check_labels(y, data)
        if is_target.all():
            raise ValueError(
                "y has only one class, the target's. The secondary data are the samples labelled "
                "0: add some, or leave out y."
            )
        secondary = replace(data, values=data.values[~is_target]) if is_target.any() else data
        H, J = blueprint.subspaces_of(self.detector)
        H = H if signal_subspace is None else signal_subspace
        J = J if interference_subspace is None else interference_subspace
        subspaces = read_subspaces(data, H, J, self.bank)
        training = Training(blueprint, secondary, subspaces, fisher)
        members = 0 if self.bank is None or subspaces.H is None else subspaces.H.shape[1]
        usable = np.zeros(data.values.shape[1], bool)
        points = np.full((2, len(usable), members or 1), np.nan)
        for part in training.parts:
            usable[part.bins] = True
            point = np.array([[[part.point.threshold]], [[part.point.pfa]]], float)
            points[:, part.bins[:, None], part.members] = point
        threshold, pfa = points if members else points[..., 0]
        if fisher:
            pfa = blueprint.request()[0]
            threshold = float(special.chdtri(2 * usable.sum(), pfa))
        state = {
            "threshold_": threshold,
            "pfa_": pfa,
            "usable_": usable,
            "field_": training.fields,
            "n_secondary_": len(secondary.values),
            "classes_": classes,
            "_detector": clone(self.detector),
            "_parts": [part.store() for part in training.parts],
            "_bins": describe_bins(data),
            "_members": members,
            "_fisher": fisher,
        }
        self._commit(data, state)
        return self

    def statistic(self, X: ArrayLike) -> Any:
        """Return each bin's statistic, or Fisher's, whatever the detector's ``response`` is."""
        return self._result(X, lambda _, statistic: statistic, lambda total: total)

    def decision_function(self, X: ArrayLike) -> Any:
        """Return the statistic, or its margin if the detector's ``response`` was that."""
        check_is_fitted(self)
        if self._detector.response == "statistic":
            return self.statistic(X)
        return self._result(
            X,
            lambda part, each: part.point.margin(each.ravel()).reshape(each.shape),
            lambda total: total - self.threshold_,
        )

    def p_value(self, X: ArrayLike) -> Any:
        """Return the Pfa of a threshold set at each statistic."""
        return self._result(
            X,
            lambda part, each: part.point.null.p_value(each),
            lambda total: special.chdtrc(2 * self.usable_.sum(), total),
        )

    def predict(self, X: ArrayLike) -> Any:
        """Return the target's label wherever the statistic exceeds its threshold."""
        data, found = self._measure(X, lambda part, each: each > part.point.require_threshold())
        detected = found > (self.threshold_ if self._fisher else 0)
        return self._labelled(self.classes_[detected.astype(np.intp)], data)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.target_tags.required = False
        tags.classifier_tags = ClassifierTags(multi_class=False, poor_score=True)
        return tags

    def _result(self, X: Any, of_bins: Measure, of_total: Callable[[Array], Array]) -> Any:
        data, found = self._measure(X, of_bins)
        return self._labelled(of_total(found) if self._fisher else found, data)

    def _labelled(self, values: Array, data: Data) -> Any:
        return labelled(values, data, bins=not self._fisher, bank=self._members > 0)

    def _measure(self, X: Any, of_bins: Measure) -> tuple[Data, Array]:
        """Return the data, and Fisher's statistic or else ``of_bins``, with members last."""
        data, blueprint = self._read_test_data(X), Blueprint(self._detector)
        (n_samples, n_bins, _), members = data.values.shape, self._members or 1
        shape = (n_samples, members) if self._fisher else (n_samples, n_bins, members)
        check_memory(
            16 * np.prod(shape, dtype=float), "The result", "Pass fewer samples at a time."
        )
        found = np.full(shape, 0.0 if self._fisher else np.nan)
        size = max(1, 2**20 // (n_bins * members))
        for part in (Part.restore(state, blueprint) for state in self._parts):
            for rows in (slice(start, start + size) for start in range(0, n_samples, size)):
                statistic = part.statistic(data.values[rows])
                if self._fisher:
                    found[rows, part.members] += 2 * part.surprise(statistic).sum(axis=1)
                else:
                    found[rows, part.bins[:, None], part.members] = of_bins(part, statistic)
        return data, found

    def _read_test_data(self, X: Any) -> Data:
        check_is_fitted(self)
        data = read_bins(X)
        check_bins(data, self._bins)
        self._check_channels(data)
        values = data.values
        if not (finite := np.isfinite(values).all(axis=-1) | ~self.usable_).all():
            sample, index = np.argwhere(~finite)[0]
            raise ValueError(
                f"X contains NaN, inf or a masked value in bin {index} of sample {sample}. Drop or "
                "repair such samples."
            )
        real = np.flatnonzero(self.usable_ & (self.field_ == "real"))
        if values.dtype.kind == "c" and len(wrong := real[complex_bins(values[:, real])]):
            raise ValueError(
                f"Bin {wrong[0]} of X is complex, but its secondary data was real, and the real "
                "threshold does not hold for complex data. Fit on data that was made as X was."
            )
        used = values if self.usable_.all() else values[:, self.usable_]
        survey("score", Evidence(Data(used), field_of(used)))
        return data


def _check_combinable(detector: Any) -> None:
    """Refuse the settings that speak of one bin's threshold, which Fisher's method never uses."""
    for name in ("threshold", "confidence"):
        if getattr(detector, name, None) is not None:
            raise ValueError(
                f"The detector's {name} applies to one bin, and cannot hold for the sum of "
                f"combine='fisher', whose threshold follows from pfa. Use {name}=None, or "
                "combine=None."
            )
