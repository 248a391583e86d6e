"""A rule with its null law and threshold: all that turns (m1, m2) into decisions."""

import warnings
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import logit

from .._geometry._factors import tyler_factor
from .._typing import Array
from ..exceptions import CalibrationWarning
from ..theory._exact import ClairvoyantPerformance, ExactPerformance, warn_if_rounded
from ..theory._null import null_pfa, null_threshold
from ..theory._performance import Performance
from ..theory._persymmetric import persymmetric_table
from ..theory._rule import Formula
from ..theory._simulated import SimulatedPerformance
from ..theory._tyler import tyler_table
from ._problem import Shape

_NOT_CFAR = "A loaded, shrunk or custom covariance is not CFAR: Pfa depends on the true covariance"
_NO_LAW = (
    f"{_NOT_CFAR}, so there are no p-values or exact curves, and no nominal rate to check. Measure "
    "them with PfaCalibrated, DetectorComparison or skdetect.metrics."
)
_NO_THRESHOLD = (
    f"{_NOT_CFAR}, so pfa sets no threshold. Give the detector threshold=, or wrap it in "
    "PfaCalibrated, whose threshold_ you can also pass on as threshold=."
)
_CLAIRVOYANT = (
    "MPID(sinr_db=None) is the clairvoyant bound: its likelihood ratio needs the target's SINR, so "
    "it has curves but cannot score data. Design it for one SINR with MPID(sinr_db=...)."
)
_BLOCK = 2**15


class UnavailableError(ValueError, AttributeError):
    """A detector cannot give this. Being an AttributeError keeps ``hasattr`` working."""


@dataclass(frozen=True)
class Calibration:
    """``law`` is "exact", "simulation" (read from ``table``), "clairvoyant" or "none"."""

    formula: Formula
    law: str
    table: Array | None
    pfa: float | None
    threshold: float | None = None
    pfa_std_error: float | None = None

    @property
    def performance(self) -> Performance:
        if self.law == "none":
            raise UnavailableError(_NO_LAW)
        pfa = np.nan if self.pfa is None else self.pfa
        if self.table is not None:
            return SimulatedPerformance(self.table, pfa)
        kind = ClairvoyantPerformance if self.law == "clairvoyant" else ExactPerformance
        return kind(self.formula, pfa)

    def at(self, threshold: float | None) -> "Calibration":
        """Set the threshold, from ``pfa`` if none is given, and find its true Pfa."""
        if self.law == "clairvoyant":
            if threshold is not None:
                raise ValueError(_CLAIRVOYANT)
            return self
        if self.law == "none":
            return replace(self, pfa=None, threshold=threshold)
        assert self.pfa is not None
        performance, pfa = self.performance, self.pfa
        if threshold is not None:
            pfa = performance.pfa(threshold)
        elif self.law == "simulation":
            threshold = performance.threshold(pfa)
        else:
            threshold, reached = _exact_threshold(self.formula, pfa)
            if warn_if_rounded(np.array([pfa]), np.array([reached])):
                pfa = reached
        error = performance.pfa_std_error(pfa) if self.table is not None and 0 < pfa < 1 else 0.0
        if error > 0.05 * pfa:
            warnings.warn(
                f"This threshold comes from a simulation, and its Pfa of {pfa:.2g} has a standard "
                f"error of {error / pfa:.0%}. More snapshots or a larger pfa make it surer.",
                CalibrationWarning,
                stacklevel=4,
            )
        return replace(self, pfa=pfa, threshold=threshold, pfa_std_error=error)

    def check_can_score(self) -> None:
        if self.law == "clairvoyant":
            raise ValueError(_CLAIRVOYANT)

    def require_threshold(self) -> float:
        self.check_can_score()
        if self.threshold is None:
            raise ValueError(_NO_THRESHOLD)
        return self.threshold

    def p_value(self, statistic: Array) -> Array:
        """Return the Pfa of each statistic, in blocks; NaN stays NaN."""
        performance, flat = self.performance, statistic.reshape(-1)
        p = np.empty(flat.shape)
        for start in range(0, len(flat), _BLOCK):
            p[start : start + _BLOCK] = performance._p_value(flat[start : start + _BLOCK])
        return p.reshape(statistic.shape)

    def margin(self, statistic: Array) -> Array:
        """Return ``log(log p / log pfa)``, or with no law the distance on the statistic's scale."""
        threshold = self.require_threshold()
        values = np.append(statistic, threshold)
        if self.law == "none":
            level = self.formula.rule().scale(self.formula.law).forward(values)
        else:
            odds = self.performance._log_odds(values)  # -log p = log(1 + exp(odds))
            level = np.where(odds > -30, np.log(np.logaddexp(0, np.maximum(odds, -30))), odds)
        margin = level[:-1] - level[-1]
        return np.where(statistic > threshold, np.maximum(margin, 1e-300), np.minimum(margin, 0))


def null_table(formula: Formula, shape: Shape) -> Array | None:
    """Simulate the null law of a CFAR model that has no exact one."""
    if shape.model == "persymmetric":
        return persymmetric_table(formula, shape.sizes, shape.even).copy()
    if shape.model == "tyler":
        return tyler_table(shape.sizes, _tyler_on_noise).copy()
    return None


def _tyler_on_noise(Z: Array) -> Array:
    return tyler_factor(Z, 1.0, 0.0, tolerance=1e-5)[0]


@lru_cache(maxsize=1024)
def _exact_threshold(formula: Formula, pfa: float) -> tuple[float, float]:
    threshold = null_threshold(formula, -logit([pfa]))
    return float(threshold[0]), float(null_pfa(formula, threshold)[0])
