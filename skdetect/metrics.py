"""Measured false-alarm and detection rates, and a scorer for choosing thresholds.

The intervals are Clopper and Pearson's, and take the rows as independent. They describe the fitted
detector at hand: its nominal Pfa is an average over training sets, and may lie outside them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import make_scorer

from ._numerics import binomial_interval
from ._typing import Array
from ._validation import check_labels, check_probability, check_reals
from ._warn import warn
from .exceptions import CalibrationWarning

__all__ = [
    "Rate",
    "measured_pd",
    "measured_pfa",
    "neyman_pearson_score",
    "neyman_pearson_scorer",
    "pd_at_pfa",
]


class Rate(NamedTuple):
    """A measured rate and the ends of its two-sided confidence interval."""

    value: float
    low: float
    high: float


def measured_pfa(y_true: ArrayLike, y_pred: ArrayLike, *, confidence: float = 0.95) -> Rate:
    """Return the share of target-free rows that were called targets.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_samples,)
        True and predicted labels; 1 is a target.
    confidence : float, default=0.95
        The level of the interval.

    Returns
    -------
    Rate
        ``(value, low, high)``.

    Examples
    --------
    >>> np.round(measured_pfa([0, 0, 0, 0, 1], [0, 0, 0, 1, 1]), 3)
    array([0.25 , 0.006, 0.806])
    """
    is_target, called = _decisions(y_true, y_pred)
    return _rate(_rows(called, is_target, False), confidence)


def measured_pd(y_true: ArrayLike, y_pred: ArrayLike, *, confidence: float = 0.95) -> Rate:
    """Return the share of targets that were found.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_samples,)
        True and predicted labels; 1 is a target.
    confidence : float, default=0.95
        The level of the interval.

    Returns
    -------
    Rate
        ``(value, low, high)``.
    """
    is_target, called = _decisions(y_true, y_pred)
    return _rate(_rows(called, is_target, True), confidence)


def pd_at_pfa(y_true: ArrayLike, y_score: ArrayLike, pfa: float) -> float:
    """Return the highest Pd of any threshold whose measured Pfa is at most ``pfa``.

    Parameters
    ----------
    y_true : array-like of shape (n_samples,)
        True labels; 1 is a target.
    y_score : array-like of shape (n_samples,)
        Scores, higher for targets.
    pfa : float
        The false-alarm rate. It takes at least ``1 / pfa`` target-free rows to measure.

    Returns
    -------
    float
        A point of the empirical ROC, with no interpolation.

    Examples
    --------
    >>> pd_at_pfa([0, 0, 0, 0, 1, 1], [1, 2, 3, 6, 2.5, 5], pfa=0.25)
    0.5
    """
    scores, pfa = check_reals(y_score, "y_score"), check_probability(pfa, "pfa")
    if scores.ndim != 1:
        raise ValueError(f"y_score must be 1-D, one score for each row; got shape {scores.shape}.")
    is_target = check_labels(y_true, len(scores))[1]
    null = np.sort(_rows(scores, is_target, False))
    allowed = min(int(pfa * len(null) * (1 + 1e-12)), len(null) - 1)
    if not allowed:
        raise ValueError(
            f"Measuring Pd at pfa={pfa:g} needs at least {np.ceil(1 / pfa):.0f} target-free rows; "
            f"got {len(null)}. Add rows or raise pfa."
        )
    return float(np.mean(_rows(scores, is_target, True) > null[-allowed - 1]))


def neyman_pearson_score(
    y_true: ArrayLike, y_pred: ArrayLike, *, pfa: float, confidence: float | None = None
) -> float:
    """Return Pd if the false alarms keep to ``pfa``, and otherwise minus their excess.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_samples,)
        True and predicted labels; 1 is a target.
    pfa : float
        The highest false-alarm rate allowed.
    confidence : float, optional
        If given, it is the one-sided upper confidence limit of the rate that must keep to ``pfa``.

    Returns
    -------
    float
        In [0, 1] for a setting that keeps to ``pfa``, and negative for one that does not.
    """
    pfa = check_probability(pfa, "pfa")
    is_target, called = _decisions(y_true, y_pred)
    alarms = _rows(called, is_target, False)
    rate, least = alarms.mean(), 1 / len(alarms)
    if confidence is not None:
        level = 2 * check_probability(confidence, "confidence") - 1
        least, rate = binomial_interval([0, alarms.sum()], len(alarms), level)[1]
    if least > pfa * (1 + 1e-12):
        warn(
            f"{len(alarms)} target-free rows cannot show that a setting keeps to pfa={pfa:g}; the "
            f"least they can show is {least:.2g}. Add rows, use fewer folds or raise pfa.",
            CalibrationWarning,
        )
    return float(_rows(called, is_target, True).mean() if rate <= pfa else pfa - rate)


def neyman_pearson_scorer(pfa: float, *, confidence: float | None = None) -> Any:
    """Return a scorer that prefers the highest Pd among the settings that keep to ``pfa``.

    Parameters
    ----------
    pfa, confidence : float
        As in :func:`neyman_pearson_score`.

    Returns
    -------
    callable
        A ``scoring`` for ``GridSearchCV`` or ``TunedThresholdClassifierCV``.
    """
    if confidence is not None:
        check_probability(confidence, "confidence")
    return make_scorer(
        neyman_pearson_score, pfa=check_probability(pfa, "pfa"), confidence=confidence
    )


def _decisions(y_true: ArrayLike, y_pred: ArrayLike) -> tuple[Array, Array]:
    true, predicted = np.ravel(y_true), np.ravel(y_pred)
    if len(true) != len(predicted):
        raise ValueError(f"y_true has {len(true)} labels but y_pred has {len(predicted)}.")
    marks = check_labels(np.concatenate([true, predicted]), 2 * len(true))[1]
    return marks[: len(true)], marks[len(true) :]


def _rows(values: Array, is_target: Array, wanted: bool) -> Array:
    if not (chosen := is_target == wanted).any():
        raise ValueError(
            f"y_true has no {'target' if wanted else 'target-free'} rows to measure on."
        )
    return values[chosen]


def _rate(hits: Array, confidence: float) -> Rate:
    low, high = binomial_interval(
        hits.sum(), len(hits), check_probability(confidence, "confidence")
    )
    return Rate(float(hits.mean()), float(low), float(high))
