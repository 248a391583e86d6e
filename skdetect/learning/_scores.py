"""One orientation for every estimator's score: higher means a target."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .._typing import Array


def final_estimator(estimator: Any) -> Any:
    """Look through pipelines, frozen estimators and searches for the one that scores."""
    if isinstance(estimator, Pipeline):
        return final_estimator(estimator.steps[-1][1])
    if isinstance(estimator, FrozenEstimator):
        return final_estimator(estimator.estimator)
    if hasattr(estimator, "refit") and hasattr(estimator, "estimator"):
        return final_estimator(getattr(estimator, "best_estimator_", estimator.estimator))
    return estimator


def _is_pyod(estimator: Any) -> bool:
    return any(cls.__module__.startswith("pyod.") for cls in type(estimator).__mro__)


def is_supervised(estimator: Any) -> bool:
    """Tell a classifier, which trains on both classes, from a model of target-free data."""
    final = final_estimator(estimator)
    if _is_pyod(final):
        return type(final).__name__ in ("XGBOD", "DevNet")
    return hasattr(final, "__sklearn_tags__") and is_classifier(final)


def target_score(estimator: Any, X: Any) -> Array:
    """Return a fitted estimator's scores, with higher values for targets.

    scikit-learn's outlier detectors and density models score normal rows higher; PyOD's do not.
    """
    final = final_estimator(estimator)
    if is_supervised(final) or _is_pyod(final):
        sign, methods = 1, ("statistic", "decision_function", "predict_proba")
    elif hasattr(final, "__sklearn_tags__"):
        sign, methods = -1, ("score_samples", "decision_function", "")
    else:
        sign, methods = 1, ("decision_function", "predict_proba", "")
    method = next((name for name in methods if hasattr(estimator, name)), None)
    if method is None:
        raise ValueError(
            f"{type(final).__name__} gives no score for new data: it needs decision_function, "
            "predict_proba or score_samples. (LocalOutlierFactor needs novelty=True.)"
        )
    scores = np.asarray(getattr(estimator, method)(X), float)
    if scores.ndim == 2 and scores.shape[1] <= 2:
        scores = scores[:, -1]
    if scores.ndim != 1 or np.isnan(scores).any():
        raise ValueError(
            f"{type(final).__name__}.{method} must give one number, not NaN, for each row. A "
            "classifier must be binary."
        )
    return sign * scores
