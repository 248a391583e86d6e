"""A threshold for any scorer, from held-out target-free data."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import ClassifierMixin, MetaEstimatorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.utils import ClassifierTags, Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from .._typing import Array, Seed
from .._validation import (
    Data,
    Estimator,
    as_generator,
    check_count,
    check_finite,
    check_labels,
    check_option,
    check_probability,
    read,
    read_snapshots,
    unpack,
)
from .._warn import warn
from ..detectors import SUBSPACES, BaseDetector, MultiLookGLRT, threshold_options
from ..exceptions import CalibrationWarning
from ..theory import HeldOutNull
from ._copies import copy_to_train
from ._scores import (
    convention,
    depends_on_batch,
    final_estimator,
    is_supervised,
    labelled_direction,
    target_score,
    warn_of_direction,
    warn_of_ties,
)

_MOST_TARGETS = 500  # that are scored to check the direction
_SLIDING = (
    "A SlidingDetector tests each cell against its neighbours, so its rows cannot be held out at "
    "random. Leave out PfaCalibrated, and use SlidingDetector(..., calibration='held-out')."
)


class PfaCalibrated(ClassifierMixin, MetaEstimatorMixin, Estimator):
    """Give any scorer a threshold for a false-alarm rate, from held-out target-free rows.

    The rate holds for new data that is distributed as those rows were. Unlike an invariant
    detector's, it does not survive a change of clutter or jammer.

    Parameters
    ----------
    estimator : estimator
        A classifier, a scikit-learn or PyOD outlier detector, a density model, or a pipeline that
        ends in one. All but classifiers train on target-free rows alone. A ``FrozenEstimator``
        is not trained, and every target-free row then sets the threshold. For a
        :class:`~skdetect.MultiLookGLRT` or :class:`~skdetect.BinwiseDetector`, a row is a whole
        sample with its looks or bins. It gets one decision, on its highest statistic.
    pfa : float, default=1e-4
        The false-alarm rate.
    confidence : float, optional
        The probability that the true rate is below ``pfa``. By default the rate is at most
        ``pfa`` on average over held-out sets.
    calibration_size : float or int, default=0.5
        The share or number of the target-free rows to hold out.
    random_state : int, Generator or RandomState, optional
        The seed that chooses them.
    higher_is_target : bool, optional
        Whether the estimator's own score is higher for a target. By default the labels decide
        where they are clear, which takes at least three targets, and else the convention: up for
        classifiers and PyOD, down for ``score_samples`` and scikit-learn's outlier detectors.
        ``fit`` warns if it has to guess, or if the labels reverse a convention.
    row_by_row : bool, default=False
        Score each row in a call of its own. It is slow, and is for scorers that rank a row within
        its batch, such as PyOD's ECOD and COPOD; ``fit`` warns of those.

    Attributes
    ----------
    estimator_ : estimator
        The fitted scorer.
    threshold_ : float
        An order statistic of the held-out scores, in the units of :meth:`statistic`.
    threshold_method_ : str
        "held-out".
    pfa_, pfa_std_error_ : float
        The mean and standard deviation of the true rate at that threshold. Tied scores lower it,
        with a warning.
    null_scores_ : ndarray of shape (n_held_out,)
        The held-out scores, sorted.
    higher_is_target_ : bool
        The direction in use.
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

    # These defaults serve estimators that were stored without them.
    higher_is_target: bool | None = None
    row_by_row: bool = False
    _turn: int = 1  # -1 if the score goes against its convention
    _singly: bool = False
    _promise: tuple[float, float | None] | None = None  # pfa and confidence, as fitted

    def __init__(
        self,
        estimator: Any,
        pfa: float = 1e-4,
        *,
        confidence: float | None = None,
        calibration_size: float = 0.5,
        random_state: Seed = None,
        higher_is_target: bool | None = None,
        row_by_row: bool = False,
    ) -> None:
        self.estimator = estimator
        self.pfa = pfa
        self.confidence = confidence
        self.calibration_size = calibration_size
        self.random_state = random_state
        self.higher_is_target = higher_is_target
        self.row_by_row = row_by_row

    def fit(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Train the scorer, and set its threshold on target-free rows that it has not seen.

        Parameters
        ----------
        X : array-like of shape (n_samples, ..., n_features)
            The data.
        y : array-like of shape (n_samples,), optional
            Labels; 1 is a target. Without them, every row is target-free.
        **fit_params
            Passed to the scorer's ``fit``, such as a detector's subspaces. Those with a value
            for each row, such as ``groups``, are cut to the rows that it trains on.
            ``sample_weight`` is refused.

        Returns
        -------
        self
            The fitted detector.
        """
        fit_params = self._routed(fit_params)
        _check_scorer(self.estimator, fit_params)
        check_option(self.higher_is_target, "higher_is_target", (None, True, False))
        singly = bool(check_option(self.row_by_row, "row_by_row", (True, False)))
        pfa = check_probability(self.pfa, "pfa")
        sure = None if self.confidence is None else check_probability(self.confidence, "confidence")
        data, final = self._read_rows(X), final_estimator(self.estimator)
        for name in threshold_options(final):
            warn(
                f"PfaCalibrated sets its own threshold, so the detector's {name} is not used. "
                f"Leave it out, and give {name.replace('threshold', 'pfa')}= to PfaCalibrated.",
                CalibrationWarning,
            )
        if data.values.ndim == 2 and isinstance(final, MultiLookGLRT) and final.n_looks != 1:
            raise ValueError(
                "PfaCalibrated holds out whole samples of looks. Group the rows with reshape(-1, "
                f"{final.n_looks}, {data.values.shape[1]}). A DetectorComparison fits on single "
                "rows, so give it the detector itself."
            )
        if slides := hasattr(final, "scan"):
            if data.values.ndim > 2 or singly:
                raise ValueError(_SLIDING)
            warn(_SLIDING, CalibrationWarning)  # stationary rows may still give the right rate
        if isinstance(self.estimator, BaseDetector):  # it would name a row of its own part
            check_finite(data.values)
        classes, is_target = check_labels(y, data)
        null = np.flatnonzero(~is_target)
        frozen = isinstance(self.estimator, FrozenEstimator)
        n_held = len(null) if frozen else self._n_held_out(len(null))
        rank = _rank(pfa, sure, n_held, len(null), len(is_target))
        held = np.sort(as_generator(self.random_state).permutation(null)[:n_held])

        estimator = self.estimator if frozen else self._train(data, is_target, held, fit_params)
        score = partial(_score, estimator, data, singly)
        scores, targets = score(held), np.flatnonzero(is_target)
        if not (singly or slides) and depends_on_batch(score, held, scores):
            warn(
                f"The score that {type(final_estimator(estimator)).__name__} gives a row depends "
                "on the other rows of its batch, or is random. Pfa then changes with the batch, "
                "and many targets in one batch, as in a simulated curve, hide each other. Use "
                "PfaCalibrated(..., row_by_row=True).",
                CalibrationWarning,
            )
            targets = targets[:0]  # their scores would show nothing
        some = targets[:: 1 + len(targets) // _MOST_TARGETS]
        marked = score(some) if len(some) else scores[:0]
        turn = self._choose_turn(estimator, np.sort(scores), marked, rank)
        scores = np.sort(turn * scores)
        warn_of_ties(scores, turn * marked, rank, pfa)
        state = HeldOutNull(scores, quantile=sure).at(pfa).as_attributes() | {
            "estimator_": estimator,
            "classes_": classes,
            "null_scores_": scores,
            "_turn": turn,
            "_singly": singly,
            "_promise": (pfa, sure),
        }
        self._commit(data, state)
        return self

    def statistic(self, X: ArrayLike) -> Array:
        """Return the scorer's score for each row of ``X``, turned so that higher means a target."""
        data = self._read_test_data(X)
        return self._turn * _score(self.estimator_, data, self._singly, slice(None))

    def decision_function(self, X: ArrayLike) -> Array:
        """Return ``statistic(X) - threshold_``, which is positive for a detection."""
        return self.statistic(X) - self.threshold_

    def predict(self, X: ArrayLike) -> Array:
        """Return the target's label for each row of ``X`` whose score exceeds the threshold."""
        detected = self.statistic(X) > self.threshold_
        return self.classes_[detected.astype(np.intp)]

    def p_value(self, X: ArrayLike) -> Array:
        """Return, for each row, the least ``pfa`` at which it would be detected.

        So ``p_value(X) <= pfa`` is exactly ``predict(X)``. With k - 1 of the n held-out scores at
        or above the row's, it is ``k / (n + 1)``. With ``confidence`` it is the upper confidence
        limit of the rate at that score: that quantile of Beta(k, n + 1 - k).
        """
        scores, (pfa, confidence) = self.statistic(X), self._promise or (None, None)
        p = HeldOutNull(self.null_scores_, quantile=confidence).p_value(scores)
        if pfa is None:
            return p
        above = np.nextafter(pfa, 1)
        # Only rounding can put a p-value on the wrong side of pfa.
        return np.where(scores > self.threshold_, np.minimum(p, pfa), np.maximum(p, above))

    @property
    def higher_is_target_(self) -> bool:
        """Whether a higher score of the estimator's own means a target."""
        check_is_fitted(self)
        return self._turn * convention(self.estimator_).sign > 0

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routing, by which ``fit`` passes on what the scorer's ``fit`` requests."""
        mapping = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(estimator=self.estimator, method_mapping=mapping)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        tags.classifier_tags = ClassifierTags(multi_class=False, poor_score=True)
        if hasattr(self.estimator, "__sklearn_tags__"):
            tags.input_tags.allow_nan = get_tags(self.estimator).input_tags.allow_nan
        return tags

    def _read_rows(self, X: Any) -> Data:
        """Open rows. More axes, and masks, are for those of our estimators that take them."""
        final = final_estimator(self.estimator)
        if not (isinstance(final, Estimator) and get_tags(final).input_tags.three_d_array):
            return read_snapshots(X)
        data = read(X, masked=True)
        filled = replace(data, values=data.filled(), mask=None)
        if data.values.ndim > 2:
            return filled
        return read_snapshots(filled if get_tags(final).input_tags.allow_nan else data)

    def _train(self, data: Data, is_target: Array, held: Array, params: dict[str, Any]) -> Any:
        """Return a copy of the scorer, fitted on the rows that are not ``held`` out."""
        given = [key.rpartition("__")[2] for key, value in params.items() if value is not None]
        estimator = copy_to_train(self.estimator, data, given)
        final, supervised = final_estimator(estimator), is_supervised(estimator)
        if supervised and not is_target.any() and not _is_detector(final):
            raise ValueError(
                f"{type(final).__name__} is a classifier, and y has only one class or is missing. "
                "Pass labels that include targets."
            )
        train = np.setdiff1d(np.flatnonzero(supervised | ~is_target), held)
        labels = (is_target[train].astype(int),) if supervised else ()
        params = {key: _cut(key, value, train, len(is_target)) for key, value in params.items()}
        try:
            estimator.fit(data.rows(train), *labels, **params)
        except ValueError as error:
            if "Complex data not supported" not in str(error):
                raise
            raise ValueError(
                "Complex data not supported by this estimator. Put ComplexToReal before it: "
                "make_pipeline(ComplexToReal(), estimator)."
            ) from error
        return estimator

    def _n_held_out(self, n_null: int) -> int:
        if not isinstance(self.calibration_size, Integral):
            return int(n_null * check_probability(self.calibration_size, "calibration_size"))
        if check_count(self.calibration_size, "calibration_size", 1) >= n_null:
            raise ValueError(
                f"calibration_size={self.calibration_size} leaves none of the {n_null} target-free "
                "rows to train on. Lower it, or wrap a fitted estimator in FrozenEstimator."
            )
        return int(self.calibration_size)

    def _routed(self, params: dict[str, Any]) -> dict[str, Any]:
        """Return the arguments of the scorer's ``fit``; those it did not request go as they are."""
        if not (params and get_config()["enable_metadata_routing"]):
            return params
        asked = self.get_metadata_routing().consumes("fit", params)
        routed = process_routing(self, "fit", **{key: params[key] for key in asked})
        return {key: params[key] for key in params.keys() - asked} | routed["estimator"]["fit"]

    def _choose_turn(self, estimator: Any, null: Array, targets: Array, rank: int) -> int:
        """Return -1 if the scores, as their convention turns them, must be reversed."""
        final, (_, sign, known) = final_estimator(estimator), convention(estimator)
        if self.higher_is_target is not None:
            return sign if self.higher_is_target else -sign
        shown = 1 if _is_detector(final) else labelled_direction(null, targets, rank)
        turn = shown or 1
        warn_of_direction(type(final).__name__, shown, known, turn * sign > 0)
        return turn


def _rank(pfa: float, confidence: float | None, n: int, n_null: int, n_rows: int) -> int:
    """Return which of the ``n`` held-out scores, from the top, is the threshold."""
    rank, needed = HeldOutNull.rank(n, pfa, confidence)
    if rank < 1:
        raise ValueError(
            f"pfa={pfa:g}"
            + (f" at confidence={confidence}" if confidence else "")
            + f" needs at least {needed:.0f} held-out rows of the target-free class, but {n} "
            f"of its {n_null} are held out ({n_rows} sample(s) in all). Add target-free data, "
            "or raise pfa or calibration_size."
        )
    return rank


def _score(estimator: Any, data: Data, singly: bool, rows: Any) -> Array:
    if not singly:
        return target_score(estimator, data.rows(rows))
    each = (data.rows(slice(k, k + 1)) for k in np.arange(len(data.values))[rows].tolist())
    return np.concatenate([target_score(estimator, row) for row in each])


def _cut(name: str, value: Any, train: Array, n_rows: int) -> Any:
    """Return a fit parameter for the training rows, if it has a value for every row."""
    shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", ())
    per_row = shape[:1] == (n_rows,) and not name.endswith(SUBSPACES)
    return unpack(value, name).rows(train) if per_row else value


def _is_detector(final: Any) -> bool:
    """Tell one of our detectors, which needs no targets to train on and scores targets higher."""
    return isinstance(final, Estimator) and hasattr(final, "statistic")


def _check_scorer(estimator: Any, fit_params: dict[str, Any]) -> None:
    if any(name.endswith("sample_weight") for name in fit_params):
        raise ValueError(
            "sample_weight is not supported: the threshold counts every held-out row once. "
            "Use the classifier's class_weight."
        )
    if isinstance(estimator, type) or not hasattr(estimator, "fit"):
        raise ValueError(
            "estimator must be an object with fit and a scoring method, such as "
            f"IsolationForest(); got {estimator!r}."
        )
