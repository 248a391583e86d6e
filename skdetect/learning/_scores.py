"""Reading any estimator's score, so that higher means a target.

Its kind of estimator gives a convention for the direction. Held-out scores then show whether that
is right, whether scores are tied, and whether a row's score depends on the rest of its batch.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from sklearn.base import is_classifier, is_outlier_detector
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .._survey import CHANCE
from .._typing import Array
from .._validation import Estimator
from .._warn import warn
from ..exceptions import CalibrationWarning


def layers(estimator: Any) -> list[Any]:
    """Return an estimator and those inside it, through pipelines, frozen ones and searches."""
    if isinstance(estimator, Pipeline):
        inner = estimator.steps[-1][1]
    elif isinstance(estimator, FrozenEstimator):
        inner = estimator.estimator
    elif hasattr(estimator, "refit") and hasattr(estimator, "estimator"):
        names = "best_estimator_", "estimator_", "estimator"
        inner = next(getattr(estimator, name) for name in names if hasattr(estimator, name))
    else:
        return [estimator]
    return [estimator, *layers(inner)]


def final_estimator(estimator: Any) -> Any:
    """Return the innermost estimator, which gives the score."""
    return layers(estimator)[-1]


def _is_pyod(estimator: Any) -> bool:
    return any(cls.__module__.startswith("pyod.") for cls in type(estimator).__mro__)


def is_supervised(estimator: Any) -> bool:
    """Tell a classifier, which trains on both classes, from a model of target-free data."""
    final = final_estimator(estimator)
    if _is_pyod(final):
        return type(final).__name__ in ("XGBOD", "DevNet")
    return hasattr(final, "__sklearn_tags__") and is_classifier(final)


class Convention(NamedTuple):
    """Where an estimator's score comes from, and which way it usually points."""

    method: str
    sign: int  # 1 if higher means a target
    known: bool  # false if the sign is only a guess


def convention(estimator: Any) -> Convention:
    """Return how to read a fitted estimator's score.

    scikit-learn's outlier detectors and density models score normal rows higher; PyOD's do not.
    """
    final = final_estimator(estimator)
    if is_supervised(final) or _is_pyod(final):
        sign, known, methods = 1, True, ["statistic", "decision_function", "predict_proba"]
    elif hasattr(final, "__sklearn_tags__"):
        sign, known = -1, is_outlier_detector(final)
        methods = ["score_samples", "decision_function"]
    else:
        sign, known, methods = 1, False, ["decision_function", "predict_proba", "score_samples"]
    method = next((name for name in methods if hasattr(estimator, name)), None)
    if method is None:
        raise ValueError(
            f"{type(final).__name__} gives no score for new data: it needs decision_function, "
            "predict_proba or score_samples. (LocalOutlierFactor needs novelty=True.)"
        )
    if method == "score_samples":
        sign, known = -1, True
    return Convention(method, sign, known)


def target_score(estimator: Any, X: Any) -> Array:
    """Return a fitted estimator's scores, turned by its convention so that targets are higher."""
    method, sign, _ = convention(estimator)
    scores = np.asarray(getattr(estimator, method)(X), float)
    if scores.ndim > 1 and isinstance(final_estimator(estimator), Estimator):
        scores = np.fmax.reduce(scores.reshape(len(scores), -1), axis=1)  # over bins and members
    elif scores.ndim == 2 and scores.shape[1] <= 2:  # a column for each class
        scores = scores[:, -1]
    if scores.ndim != 1 or np.isnan(scores).any():
        raise ValueError(
            f"{type(final_estimator(estimator)).__name__}.{method} must give one number, not NaN, "
            "for each row. A classifier must be binary, and rows with no data must be dropped."
        )
    return sign * scores


def labelled_direction(null: Array, targets: Array, rank: int) -> int:
    """Return 1 if targets score above the sorted ``null``, -1 if below, and 0 if that is unclear.

    Both the ranks as a whole and the detections at the ``rank``-th score from each end must agree.
    """
    if not len(targets):
        return 0
    some = null[:: 1 + len(null) // 500]  # the exact test for a few targets is slow on more
    test = stats.mannwhitneyu(targets, some)
    direction = int(np.sign(test.statistic - len(targets) * len(some) / 2))
    balance = np.sum(targets > null[-rank]) - np.sum(targets < null[rank - 1])
    return direction if test.pvalue < CHANCE and direction * balance >= 0 else 0


def warn_of_direction(name: str, shown: int, known: bool, higher: bool) -> None:
    """Warn if the direction taken, ``higher``, is a guess or goes against a known convention."""
    if known and shown < 0:
        reason = "the labels show that, though it is the reverse of its kind's convention"
    elif not known and not shown:
        reason = "that is a guess, as it follows no known convention and no labels settle it"
    else:
        return
    warn(
        f"A {'higher' if higher else 'lower'} score of {name} is taken to mean a target: {reason}. "
        "State the direction with PfaCalibrated(..., higher_is_target=True) or False.",
        CalibrationWarning,
    )


def depends_on_batch(score: Callable[[Array], Array], rows: Array, scores: Array) -> bool:
    """Tell whether the 8 most extreme ``rows`` lose their ``scores`` among copies of themselves."""
    ends = np.argsort(scores).take(np.arange(-4, 4), mode="wrap")
    try:
        again = score(np.tile(rows[ends], 32))[: len(ends)]
    except ValueError:  # the same rows had a score before
        return True
    finite = scores[np.isfinite(scores)]
    slack = 1e-3 * np.ptp(finite) if len(finite) else 0  # well above single-precision rounding
    return bool(np.sum(~np.isclose(again, scores[ends], rtol=1e-5, atol=slack)) > 2)


def warn_of_ties(null: Array, targets: Array, rank: int, pfa: float) -> None:
    """Warn if ties at the threshold, the ``rank``-th of ``null`` from the top, cost detections."""
    threshold = null[-rank]
    reached = np.sum(null > threshold) + 1
    at_top = reached == 1 and np.sum(null == threshold) + np.sum(targets == threshold) > 1
    if at_top or reached < 0.8 * rank:  # a rate that is a fifth too low costs little Pd
        outcome = (
            "which is the highest of them, so there may be no detections at all"
            if at_top
            else f"so Pfa is at most about {reached / (len(null) + 1):.2g}, not {pfa:g}"
        )
        warn(
            f"The held-out scores are tied at the threshold, {outcome}, and targets with that "
            "score are missed. Use a model with finer scores.",
            CalibrationWarning,
        )
