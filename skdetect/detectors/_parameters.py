"""The parameters that detectors share, and the parts of their docstrings that describe them.

Detectors are dataclasses, so one with a parameter of its own declares only that. It still gets an
``__init__`` that names them all, as scikit-learn needs. Equality and ``repr`` stay scikit-learn's.
"""

from dataclasses import KW_ONLY, dataclass
from textwrap import indent
from typing import Any, TypeVar

from numpy.typing import ArrayLike

T = TypeVar("T", bound=type)


@dataclass(eq=False, repr=False)
class SharedParameters:
    signal_subspace: ArrayLike | None = None
    interference_subspace: ArrayLike | None = None
    _: KW_ONLY
    pfa: float = 1e-4
    threshold: float | None = None
    field: str = "auto"
    assume_centered: bool = True
    covariance: Any = "sample"
    response: str = "statistic"
    signal_model: str = "additive"
    alternative: str = "two-sided"
    confidence: float | None = None
    reduce: Any = None


_SUBSPACES = """\
signal_subspace : array-like of shape (n_channels, rank), optional
    Columns that span the signal; a 1-D array or a single row is rank one. By default, the whole
    space outside the interference.
interference_subspace : array-like of shape (n_channels, rank), optional
    Columns that span the jammers, which are projected out."""

_OPERATING_POINT = """\
pfa : float, default=1e-4
    The false-alarm rate, averaged over training sets.
threshold : float, optional
    A threshold in the statistic's units. It overrides ``pfa``."""

_DATA = """\
field : {"auto", "complex", "real"}, default="auto"
    By default, complex if the secondary data has an imaginary part.
assume_centered : bool, default=True
    If false, the mean is estimated from the secondary data and subtracted."""

_COVARIANCE = """\
covariance : str or estimator, default="sample"
    "sample" has an exact threshold; "persymmetric" and, for ACE, "tyler" a simulated one.
    "loaded", "shrinkage", those of :mod:`skdetect.covariance` and any estimator that sets
    ``covariance_`` are not CFAR, and need ``threshold`` or one that is measured."""

_RESPONSE = """\
response : {"statistic", "margin"}, default="statistic"
    What ``decision_function`` returns. The margin, ``log(log p / log pfa)``, is zero at the
    threshold and keeps its scale when K changes, as threshold tuners and stackers need."""

_SIGNAL = """\
signal_model : {"additive", "replacement"}, default="additive"
    Whether a target adds ``signal_subspace`` to the background, or replaces the background with
    it, as a material does with its spectrum. The signal is then the spectrum less the training
    mean, which is estimated whatever ``assume_centered`` is. The interference stays additive.
alternative : {"two-sided", "greater"}, default="two-sided"
    "greater" counts only a positive amplitude, for real data and rank one. A negative one gets
    the statistic mirrored in its lower bound, which for most detectors is its negative."""

_CONFIDENCE = """\
confidence : float, optional
    The share of training sets for which the fitted detector's own rate is at most ``pfa``. It
    needs the sample covariance, and never lowers the threshold. ``pfa_`` and ``p_value`` then
    give rates that this share keep to. Scans retrain in every cell, and do not use it."""

_REDUCE = """\
reduce : array-like of shape (n_channels, n) or int, optional
    Adapt in only n channels, so that n secondary snapshots are enough. With a matrix the detector
    sees ``X @ reduce.conj()``, and its law stays exact; :mod:`skdetect.steering` builds the usual
    ones. A number keeps that many principal components of the secondary data, or in a scan of the
    whole cube, and makes the law approximate. Subspaces and priors stay in the data's channels."""

_GEOMETRY = """\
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
    ``m1`` is the energy in the last r entries of ``x @ whitener_``, and ``m2`` in the others."""

_DECISION = """\
threshold_ : float or None
    The threshold in the statistic's units; None if the detector has none.
threshold_method_ : {"exact", "simulation", "approximate", "given"} or None
    How the threshold was obtained.
pfa_, pfa_std_error_ : float or None
    The false-alarm rate of ``threshold_`` and its standard error, which is zero if it is exact.
classes_ : ndarray of shape (2,)
    The target-free label, then the target's."""

_OPTIONS = "\n".join(
    [_OPERATING_POINT, _DATA, _COVARIANCE, _RESPONSE, _SIGNAL, _CONFIDENCE, _REDUCE]
)
_ATTRIBUTES = f"Attributes\n----------\n{_DECISION}\n{_GEOMETRY}"
_SECTIONS = {
    "subspaces": _SUBSPACES,
    "operating_point": _OPERATING_POINT,
    "data": _DATA,
    "response": _RESPONSE,
    "signal": _SIGNAL,
    "confidence": _CONFIDENCE,
    "reduce": _REDUCE,
    "options": _OPTIONS,
    "geometry": _GEOMETRY,
    "attributes": _ATTRIBUTES,
    "parameters_and_attributes": (
        f"Parameters\n----------\n{_SUBSPACES}\n{_OPTIONS}\n\n{_ATTRIBUTES}"
    ),
}


def fill_docstring(cls: T) -> T:
    """Replace each line that is a section's name in braces with that section."""
    lines = []
    for line in (cls.__doc__ or "").split("\n"):
        section = line.lstrip().startswith("{") and _SECTIONS[line.strip()[1:-1]]
        lines.append(indent(section, line[: line.index("{")]) if section else line)
    cls.__doc__ = "\n".join(lines)
    return cls
