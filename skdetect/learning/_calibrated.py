"""A threshold for any scorer, from held-out target-free data."""

from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin, MetaEstimatorMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils import ClassifierTags, Tags, get_tags

from .._typing import Array, Seed
from .._validation import (
    Estimator,
    as_generator,
    check_count,
    check_labels,
    check_probability,
    read_snapshots,
)
from .._warn import warn
from ..detectors import BaseDetector
from ..exceptions import CalibrationWarning
from ..theory import HeldOutNull
from ._scores import final_estimator, is_supervised, target_score


class PfaCalibrated(ClassifierMixin, MetaEstimatorMixin, Estimator):
    """Give any scorer a threshold for a false-alarm rate, from held-out target-free rows.

    The rate holds for new data that is distributed as those rows were. Unlike an invariant
    detector's, it does not survive a change of clutter or jammer.

    Parameters
    ----------
    estimator : estimator
        A classifier, a scikit-learn or PyOD outlier detector, a density model, or a pipeline that
        ends in one. All but classifiers train on target-free rows alone. A ``FrozenEstimator``
        is not trained, and every target-free row then sets the threshold.
    pfa : float, default=1e-4
        The false-alarm rate.
    confidence : float, optional
        The probability that the true rate is below ``pfa``. By default the rate is at most
        ``pfa`` on average over held-out sets.
    calibration_size : float or int, default=0.5
        The share or number of the target-free rows to hold out.
    random_state : int, Generator or RandomState, optional
        The seed that chooses them.

    Attributes
    ----------
    estimator_ : estimator
        The fitted scorer.
    threshold_ : float
        An order statistic of the held-out scores, in the units of :meth:`statistic`.
    threshold_method_ : str
        "held-out".
    pfa_, pfa_std_error_ : float
        The mean and standard deviation of the true rate at that threshold. Tied scores lower it.
    null_scores_ : ndarray of shape (n_held_out,)
        The held-out scores, sorted.
    classes_ : ndarray of shape (2,)
        The target-free label, then the target's.

    Examples
    --------
    >>> from sklearn.ensemble import IsolationForest
    >>> noise = np.random.default_rng(0).normal(size=(1998, 3))
    >>> detector = PfaCalibrated(IsolationForest(random_state=0), pfa=0.01, random_state=0)
    >>> detector = detector.fit(noise)
    >>> detector.pfa_, detector.predict([[0, 0, 0], [6, 6, 6]])
    (0.01, array([0, 1]))
    """

    estimator_: Any
    classes_: Array
    null_scores_: Array
    threshold_: float

    def __init__(
        self,
        estimator: Any,
        pfa: float = 1e-4,
        *,
        confidence: float | None = None,
        calibration_size: float = 0.5,
        random_state: Seed = None,
    ) -> None:
        self.estimator = estimator
        self.pfa = pfa
        self.confidence = confidence
        self.calibration_size = calibration_size
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Train the scorer, and set its threshold on target-free rows that it has not seen.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data.
        y : array-like of shape (n_samples,), optional
            Labels; 1 is a target. Without them, every row is target-free.
        **fit_params
            Passed to the scorer's ``fit``, such as a detector's subspaces.

        Returns
        -------
        self
            The fitted detector.
        """
        if any(name.endswith("sample_weight") for name in fit_params):
            raise ValueError(
                "sample_weight is not supported: the threshold counts every held-out row once. "
                "Use the classifier's class_weight."
            )
        if isinstance(self.estimator, type) or not hasattr(self.estimator, "fit"):
            raise ValueError(
                "estimator must be an object with fit and a scoring method, such as "
                f"IsolationForest(); got {self.estimator!r}."
            )
        data = read_snapshots(X)
        classes, is_target = check_labels(y, data)
        null = np.flatnonzero(~is_target)
        frozen = isinstance(self.estimator, FrozenEstimator)
        n_held = len(null) if frozen else self._n_held_out(len(null))
        rank = self._rank(n_held, len(null), len(is_target))
        held = np.sort(as_generator(self.random_state).permutation(null)[:n_held])

        estimator = self.estimator if frozen else clone(self.estimator, safe=False)
        if not frozen:
            supervised = is_supervised(estimator)
            _check_classes(estimator, supervised, is_target)
            train = np.setdiff1d(np.arange(len(is_target)) if supervised else null, held)
            labels = (is_target[train].astype(int),) if supervised else ()
            _fit(estimator, data.rows(train), *labels, **fit_params)
        scores = np.sort(target_score(estimator, data.rows(held)))
        threshold, rate, error = HeldOutNull(scores).at_rank(rank)
        if rate < 0.8 * rank / (n_held + 1):
            warn(
                f"The held-out scores are tied at the threshold, so Pfa is at most about "
                f"{rate:.2g}, not {self.pfa:g}, and targets with that score "
                "are missed. Use a model with finer scores.",
                CalibrationWarning,
            )
        state = {
            "estimator_": estimator,
            "classes_": classes,
            "null_scores_": scores,
            "threshold_": threshold,
            "threshold_method_": HeldOutNull.name,
            "pfa_": rate,
            "pfa_std_error_": error,
        }
        self._commit(data, state)
        return self

    def statistic(self, X: ArrayLike) -> Array:
        """Return the scorer's score for each row of ``X``, turned so that higher means a target."""
        rows = self._read_test_data(X).rows()
        return target_score(self.estimator_, rows)

    def decision_function(self, X: ArrayLike) -> Array:
        """Return ``statistic(X) - threshold_``, which is positive for a detection."""
        return self.statistic(X) - self.threshold_

    def predict(self, X: ArrayLike) -> Array:
        """Return the target's label for each row of ``X`` whose score exceeds the threshold."""
        detected = self.statistic(X) > self.threshold_
        return self.classes_[detected.astype(np.intp)]

    def p_value(self, X: ArrayLike) -> Array:
        """Return each row's rank among the held-out scores; it is never below ``1 / (n + 1)``."""
        scores = self.statistic(X)
        return HeldOutNull(self.null_scores_).p_value(scores)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        tags.classifier_tags = ClassifierTags(multi_class=False, poor_score=True)
        if hasattr(self.estimator, "__sklearn_tags__"):
            tags.input_tags.allow_nan = get_tags(self.estimator).input_tags.allow_nan
        return tags

    def _n_held_out(self, n_null: int) -> int:
        if not isinstance(self.calibration_size, Integral):
            return int(n_null * check_probability(self.calibration_size, "calibration_size"))
        if check_count(self.calibration_size, "calibration_size", 1) >= n_null:
            raise ValueError(
                f"calibration_size={self.calibration_size} leaves none of the {n_null} target-free "
                "rows to train on. Lower it, or wrap a fitted estimator in FrozenEstimator."
            )
        return int(self.calibration_size)

    def _rank(self, n: int, n_null: int, n_rows: int) -> int:
        """Return which of the ``n`` held-out scores, from the top, is the threshold."""
        pfa = check_probability(self.pfa, "pfa")
        sure = None if self.confidence is None else check_probability(self.confidence, "confidence")
        rank, needed = HeldOutNull.rank(n, pfa, sure)
        if rank < 1:
            raise ValueError(
                f"pfa={pfa:g}"
                + (f" at confidence={self.confidence}" if self.confidence else "")
                + f" needs at least {needed:.0f} held-out rows of the target-free class, but {n} "
                f"of its {n_null} are held out ({n_rows} sample(s) in all). Add target-free data, "
                "or raise pfa or calibration_size."
            )
        return rank


def _check_classes(estimator: Any, supervised: bool, is_target: Array) -> None:
    final = final_estimator(estimator)
    if supervised and not is_target.any() and not isinstance(final, BaseDetector):
        raise ValueError(
            f"{type(final).__name__} is a classifier, and y has only one class or is missing. "
            "Pass labels that include targets."
        )


def _fit(estimator: Any, *data: Any, **fit_params: Any) -> None:
    try:
        estimator.fit(*data, **fit_params)
    except ValueError as error:
        if "Complex data not supported" not in str(error):
            raise
        raise ValueError(
            "Complex data not supported by this estimator. Put ComplexToReal before it: "
            "make_pipeline(ComplexToReal(), estimator)."
        ) from error
