"""The parts of their docstrings that detectors share."""

import re
from textwrap import indent
from typing import TypeVar

T = TypeVar("T", bound=type)

# A line that is a name in braces stands for that section, here and in a docstring.
_NAME = re.compile(r"^( *)\{(\w+)\}$", re.MULTILINE)
_SECTIONS = {
    "subspaces": """\
signal_subspace : array-like of shape (n_channels, rank), optional
    Columns that span the signal; a 1-D array or a single row is rank one. By default, the whole
    space outside the interference.
interference_subspace : array-like of shape (n_channels, rank), optional
    Columns that span the jammers, which are projected out.""",
    "operating_point": """\
pfa : float, default=1e-4
    The false-alarm rate, averaged over training sets.
threshold : float, optional
    A threshold in the statistic's units. It overrides ``pfa``.""",
    "data": """\
field : {"auto", "complex", "real"}, default="auto"
    By default, complex if the secondary data has an imaginary part.
assume_centered : bool, default=True
    If false, the mean is estimated from the secondary data and subtracted.""",
    "covariance": """\
covariance : str or estimator, default="sample"
    "sample" has an exact threshold; "persymmetric" and, for ACE, "tyler" a simulated one.
    "loaded", "shrinkage", those of :mod:`skdetect.covariance` and any estimator that sets
    ``covariance_`` are not CFAR, and need ``threshold`` or one that is measured.""",
    "response": """\
response : {"statistic", "margin"}, default="statistic"
    What ``decision_function`` returns. The margin, ``log(log p / log pfa)``, is zero at the
    threshold and keeps its scale when K changes, as threshold tuners and stackers need.""",
    "signal": """\
signal_model : {"additive", "replacement"}, default="additive"
    Whether a target adds ``signal_subspace`` to the background, or replaces the background with
    it, as a material does with its spectrum. The signal is then the spectrum less the training
    mean, which is estimated whatever ``assume_centered`` is. The interference stays additive.
alternative : {"two-sided", "greater"}, default="two-sided"
    "greater" counts only a positive amplitude, for real data and rank one. A negative one gets
    the statistic mirrored in its lower bound, which for most detectors is its negative.""",
    "confidence": """\
confidence : float, optional
    The share of training sets for which the fitted detector's own rate is at most ``pfa``. It
    needs the sample covariance, and never lowers the threshold. ``pfa_`` and ``p_value`` then
    give rates that this share keep to. Scans retrain in every cell, and do not use it.""",
    "reduce": """\
reduce : array-like of shape (n_channels, n) or int, optional
    Adapt in only n channels, so that n secondary snapshots are enough. With a matrix the detector
    sees ``X @ reduce.conj()``, and its law stays exact; :mod:`skdetect.steering` builds the usual
    ones. A number keeps that many principal components of the secondary data, or in a scan of the
    whole cube, and makes the law approximate. Subspaces and priors stay in the data's channels.""",
    "geometry": """\
signal_subspace_, interference_subspace_ : ndarray of shape (n_channels, rank)
    The subspaces in use. The first is None for the whole space; the second may have no columns.
signal_rank_, n_secondary_ : int
    r and K.
field_ : {"complex", "real"}
    The kind of data.
location_ : ndarray of shape (n_channels,) or None
    The mean, if it was estimated.
covariance_ : ndarray of shape (n_channels, n_channels)
    The estimate of ``E[x x^H]``; a regularised one leaves out the interference subspace, and a
    reduced one what ``reduce`` drops.
reduce_ : ndarray of shape (n_channels, n) or None
    The reduction in use; principal components come strongest first.
whitener_ : ndarray of shape (n_channels, n - interference rank)
    ``m1`` is the energy in the last r entries of ``x @ whitener_``, and ``m2`` in the others.""",
    "decision": """\
threshold_ : float or None
    The threshold in the statistic's units; None if the detector has none.
threshold_method_ : {"exact", "simulation", "approximate", "given"} or None
    How the threshold was obtained.
pfa_, pfa_std_error_ : float or None
    The false-alarm rate of ``threshold_`` and its standard error, which is zero if it is exact.
classes_ : ndarray of shape (2,)
    The target-free label, then the target's.""",
    "options": (
        "{operating_point}\n{data}\n{covariance}\n{response}\n{signal}\n{confidence}\n{reduce}"
    ),
    "attributes": "Attributes\n----------\n{decision}\n{geometry}",
    "parameters_and_attributes": "Parameters\n----------\n{subspaces}\n{options}\n\n{attributes}",
}


def fill_docstring(cls: T) -> T:
    """Put the shared sections into a class's docstring."""
    cls.__doc__ = _filled(cls.__doc__ or "")
    return cls


def _filled(text: str) -> str:
    return _NAME.sub(lambda line: indent(_filled(_SECTIONS[line[2]]), line[1]), text)
