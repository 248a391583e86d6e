"""The null law: what is known of a statistic on target-free data, and a threshold set under it.

Every way to calibrate a detector is a `NullLaw`. A `RuleNull` is the law of one decision rule, and
a `WrappedNull` adapts another law. Callers ask a law what it can do, and never test its class.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass, fields, replace
from operator import attrgetter
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit

from ..._numerics import batches, solve_increasing
from ..._typing import Array
from ..._warn import warn
from ...exceptions import CalibrationWarning
from ..law import InvariantLaw, Rule, RuleRecipe
from ._performance import Performance, performance_of
from ._statistic import PdCurves, StatisticLaw

_NOT_CFAR = "A loaded, shrunk or custom covariance is not CFAR: Pfa depends on the true covariance"
_NO_LAW = (
    f"{_NOT_CFAR}, so there are no p-values or exact curves, and no nominal rate to check. Measure "
    "them with PfaCalibrated, DetectorComparison or skdetect.metrics; or in a SlidingDetector, "
    "with calibration='held-out'."
)
_NO_THRESHOLD = (
    f"{_NOT_CFAR}, so pfa sets no threshold. To fit and predict, wrap the detector in "
    "PfaCalibrated. For a cube, use SlidingDetector(..., calibration='held-out'). To scan, first "
    "scan target-free data with the same window and threshold=0, and pass "
    "np.nanquantile(result.statistic, 1 - pfa) as threshold=. A threshold found with another "
    "number of training snapshots does not hold."
)
_METHODS = "exact", "simulation", "approximate"  # from the surest to the least sure
_KINDS: dict[str, type["NullLaw"]] = {}

RecipeMaker = Callable[[InvariantLaw, tuple[Any, ...]], RuleRecipe]


class UnavailableError(ValueError, AttributeError):
    """A detector cannot give this. Being an AttributeError keeps ``hasattr`` working."""


@dataclass(frozen=True)
class OperatingPoint:
    """A threshold, the rate that it gives under a null law, and how it was obtained."""

    null: "NullLaw"
    threshold: float | None
    pfa: float | None
    pfa_std_error: float | None
    method: str | None

    @property
    def performance(self) -> Performance:
        return self.null.performance(np.nan if self.pfa is None else self.pfa)

    def as_attributes(self) -> dict[str, Any]:
        """Return the fitted attributes by which an estimator shows this point."""
        threshold = {"threshold_": self.threshold, "threshold_method_": self.method}
        return threshold | {"pfa_": self.pfa, "pfa_std_error_": self.pfa_std_error}

    def require_threshold(self) -> float:
        self.null.rule()  # raises for the clairvoyant bound, which cannot score data
        if self.threshold is None:
            raise ValueError(_NO_THRESHOLD)
        return self.threshold

    def margin(self, statistic: Array) -> Array:
        """Return how far each statistic is above the threshold, on the law's own scale."""
        threshold = self.require_threshold()
        level = self.null.level(np.append(statistic, threshold))
        margin = level[:-1] - level[-1]
        return np.where(statistic > threshold, np.maximum(margin, 1e-300), np.minimum(margin, 0))


@dataclass(frozen=True)
class NullLaw(StatisticLaw):
    """The law that a detector holds. A subclass's fields are all that it stores."""

    name: ClassVar[str]  # the key under which this kind of law is stored
    known: ClassVar[bool] = True  # false if there are no p-values
    scores: ClassVar[bool] = True  # false for the clairvoyant bound, which cannot score data
    largest: ClassVar[float] = 1e200  # the statistic beyond which the law's numbers would overflow

    def __init_subclass__(cls) -> None:
        if "name" in cls.__dict__:
            _KINDS.setdefault(cls.name, cls)

    @property
    def base(self) -> "RuleNull":
        """The law of the rule itself, inside all wrappers."""
        raise UnavailableError("This threshold comes from held-out scores, and not from a rule.")

    @property
    def recipe(self) -> RuleRecipe:
        """The recipe of the rule whose statistic this law describes."""
        return self.base.own_recipe

    @property
    def exact(self) -> bool:
        """Whether Pfa and Pd are both exact."""
        return False

    @property
    def confidence(self) -> float | None:
        """The share of fits that keep to a rate, or None if rates are averages over fits."""
        return None

    def without_caveat(self) -> "NullLaw":
        """Return the law for a use in which the `caveat` does not apply."""
        return self

    def store(self) -> dict[str, Any]:
        """Return the law as plain strings, numbers and arrays, beside the rule's own parameters."""
        return {"kind": self.name} | {each.name: getattr(self, each.name) for each in fields(self)}

    @staticmethod
    def restore(state: dict[str, Any], recipe_for: RecipeMaker) -> "NullLaw":
        """Undo `store`. Rules are functions, which are not stored, so the detector gives those."""
        state = dict(state)
        return _KINDS[state.pop("kind")]._from_fields(state, recipe_for)

    @classmethod
    def _from_fields(cls, state: dict[str, Any], recipe_for: RecipeMaker) -> Self:
        return cls(**state)

    def rule(self, sinr: float | None = None) -> Rule:
        """Return the rule, for a target whose SINR is known or not."""
        return self.recipe.rule()

    def performance(self, pfa: float = np.nan) -> Performance:
        """Return the law as users see it, with ``pfa`` as its default rate."""
        self._require_law()
        return performance_of(self, pfa)

    def at(self, pfa: float, threshold: float | None = None) -> OperatingPoint:
        """Set the threshold, from ``pfa`` if none is given, and find its true Pfa."""
        if threshold is None:
            (eta, rate), method = self.solve(np.array([pfa])), self.method
        else:
            eta, rate, method = np.array([threshold]), self.pfa(np.array([threshold])), "given"
        point = self._point(eta.item(), rate.item(), method)
        if (error := point.pfa_std_error) and error > 0.05 * rate:
            warn(
                f"This threshold comes from a simulation, and its Pfa of {point.pfa:.2g} has a "
                f"standard error of {error / rate.item():.0%}. More snapshots or a larger pfa make "
                "it surer.",
                CalibrationWarning,
            )
        return point

    def solve(self, pfa: Array) -> tuple[Array, Array]:
        """Return thresholds, and their rates, which differ from ``pfa`` if they have rounded."""
        return self.threshold(pfa), pfa

    def p_value(self, statistic: Array) -> Array:
        """Return the Pfa of each statistic, in any shape; NaN stays NaN."""
        self._require_law()
        flat, p = statistic.reshape(-1), np.empty(statistic.size)
        for part in batches(len(flat), 8):  # a tail takes several temporary arrays
            p[part] = self.fast_pfa(flat[part])
        return p.reshape(statistic.shape)

    def fast_pfa(self, statistic: Array) -> Array:
        """Return `pfa` for many statistics at once."""
        return expit(-self.fast_log_odds(statistic))

    def fast_log_odds(self, statistic: Array) -> Array:
        """Return `log_odds` from a table, continued so that they are finite and increasing."""
        raise NotImplementedError

    def level(self, statistic: Array) -> Array:
        """Return ``log(-log p)``, a scale that does not change with K."""
        odds = self.fast_log_odds(statistic)  # -log p = log(1 + exp(odds))
        return np.where(odds > -30, np.log(np.logaddexp(0, np.maximum(odds, -30))), odds)

    def matching(self, other: Self, statistic: Array) -> Array:
        """Return the statistics that have, under this law, the p-values of some under ``other``."""
        scale, wanted = self.rule().scale(self.recipe.law), other.level(statistic)

        def miss(x: Array, rows: Array) -> Array:
            return self.level(scale.backward(x)) - wanted[rows]

        start, limits = scale.forward(statistic), scale.limits(1e-15, self.largest)
        return scale.backward(solve_increasing(miss, start, 0.1, limits, 1e-10))

    def _point(self, threshold: float | None, pfa: float, method: str | None) -> OperatingPoint:
        error = self.std_error(np.array([pfa])).item() if 0 < pfa < 1 else 0.0
        return OperatingPoint(self, threshold, pfa, error, method)

    def _require_law(self) -> None:
        if not self.known:
            raise UnavailableError(_NO_LAW)


@dataclass(frozen=True)
class RuleNull(NullLaw):
    """The law of one rule under one noise model. A simulated one keeps its results in ``table``."""

    own_recipe: RuleRecipe
    table: Array | None = None

    @property
    def base(self) -> "RuleNull":
        return self

    def support(self) -> tuple[float, float]:
        scale = self.recipe.rule().scale(self.recipe.law)
        return float(scale.low), float(scale.high)

    def store(self) -> dict[str, Any]:
        law, parameters = astuple(self.recipe.law), self.recipe.parameters
        return {"kind": self.name, "law": law, "parameters": parameters, "table": self.table}

    @classmethod
    def _from_fields(cls, state: dict[str, Any], recipe_for: RecipeMaker) -> Self:
        return cls(recipe_for(InvariantLaw(*state["law"]), state["parameters"]), state["table"])


class NoNull(RuleNull):
    """A rule that is not CFAR."""

    name, known = "none", False

    def at(self, pfa: float, threshold: float | None = None) -> OperatingPoint:
        return OperatingPoint(self, threshold, None, None, None if threshold is None else "given")

    def level(self, statistic: Array) -> Array:
        return self.rule().scale(self.recipe.law).forward(statistic)


def _of_inner(*names: str) -> Any:
    """Return properties that give the members of these names of the law ``inner``."""
    return [property(attrgetter(f"inner.{name}")) for name in names]


@dataclass(frozen=True)
class WrappedNull(NullLaw):
    """The law ``inner``, with every rate sent through one increasing map.

    A subclass gives that map as `rate` and `inner_rate`, and says how sure it is. Thresholds,
    p-values, errors and curves follow, so wrappers combine. Margins keep the inner law's scale.
    """

    inner: NullLaw

    base, known, exact, scores = _of_inner("base", "known", "exact", "scores")
    confidence, caveat, rule, support = _of_inner("confidence", "caveat", "rule", "support")
    level, log_odds, fast_log_odds = _of_inner("level", "log_odds", "fast_log_odds")
    describe, rate_curve, _require_law = _of_inner("describe", "rate_curve", "_require_law")

    def rate(self, p: Array) -> Array:
        """Return the rate of a threshold whose rate under the inner law is ``p``."""
        return p

    def inner_rate(self, pfa: Array) -> Array:
        """Undo `rate`."""
        return pfa

    def rate_error(self, p: Array) -> Array:
        """Return the standard error of ``rate(p)``."""
        return np.zeros(p.shape)

    @property
    def rate_method(self) -> str:
        """How `rate` was obtained."""
        return "exact"

    @property
    def method(self) -> str:
        return max(self.inner.method, self.rate_method, key=_METHODS.index)

    def threshold(self, pfa: Array, sinr: Array | None = None) -> Array:
        return self.inner.threshold(self.inner_rate(pfa), sinr)

    def pfa(self, threshold: Array, sinr: Array | None = None) -> Array:
        return self.rate(self.inner.pfa(threshold, sinr))

    def fast_pfa(self, statistic: Array) -> Array:
        return self.rate(self.inner.fast_pfa(statistic))

    def std_error(self, pfa: Array) -> Array:
        p = self.inner_rate(pfa)
        return np.hypot(self.rate_error(p), self.inner.std_error(p) * pfa / p)

    def curves(self, pfa: Array, cos2: Array, swerling: Array, signed: bool = False) -> PdCurves:
        return self.inner.curves(self.inner_rate(pfa), cos2, swerling, signed)

    def at(self, pfa: float, threshold: float | None = None) -> OperatingPoint:
        p = self.inner_rate(np.array([pfa])).item() if threshold is None else pfa
        point = self.inner.at(p, threshold)
        if point.pfa is None:
            return replace(point, null=self)
        if threshold is not None or point.pfa != p:  # it was given, or it has rounded
            pfa = self.rate(np.array([point.pfa])).item()
        method = self.method if point.method in _METHODS else point.method
        return self._point(point.threshold, pfa, method)

    def matching(self, other: Self, statistic: Array) -> Array:
        return self.inner.matching(other.inner, statistic)

    def without_caveat(self) -> NullLaw:
        return replace(self, inner=self.inner.without_caveat())

    def store(self) -> dict[str, Any]:
        return super().store() | {"inner": self.inner.store()}

    @classmethod
    def _from_fields(cls, state: dict[str, Any], recipe_for: RecipeMaker) -> Self:
        return cls(**state | {"inner": cls.restore(state["inner"], recipe_for)})
