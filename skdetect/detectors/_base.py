"""The base class of every detector."""

from collections.abc import Hashable
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core import CovarianceModel, project
from .._survey import fingerprint, hides_own_targets
from .._typing import Array
from .._validation import check_finite, check_number, check_option, check_probability
from .._warn import warn
from ..exceptions import DataWarning
from ..theory import (
    ApproximateNull,
    ConfidentNull,
    InvariantLaw,
    NullLaw,
    OneSidedNull,
    OperatingPoint,
    Performance,
    Rule,
    RuleRecipe,
    Sizes,
)
from ._adaptive import AdaptiveEstimator
from ._preparation import is_count
from ._sizing import Plan, least_secondary, plan_for

_LEARNT = "The principal components are learnt from the data, and the law takes them as given."


class BaseDetector(ClassifierMixin, AdaptiveEstimator):
    """A test on the maximal invariant. A subclass gives `_rule` and inherits the rest."""

    _scale_invariant: ClassVar[bool] = False  # true if the statistic depends on m1 / m2 alone

    _live = ("response",)

    confidence: float | None = None

    classes_: Array
    threshold_: float | None
    threshold_method_: str | None
    pfa_: float | None
    pfa_std_error_: float | None
    _law: dict[str, Any]  # from `NullLaw.store`
    _rule_arguments: tuple[Any, ...]
    _fingerprint_of_fit: int | None = None  # kept if the secondary data would hide its own targets

    def __init__(
        self,
        signal_subspace: ArrayLike | None = None,
        interference_subspace: ArrayLike | None = None,
        *,
        pfa: float = 1e-4,
        threshold: float | None = None,
        field: str = "auto",
        assume_centered: bool = True,
        covariance: Any = "sample",
        response: str = "statistic",
        signal_model: str = "additive",
        alternative: str = "two-sided",
        confidence: float | None = None,
        reduce: ArrayLike | None = None,
    ) -> None:
        self.signal_subspace = signal_subspace
        self.interference_subspace = interference_subspace
        self.pfa = pfa
        self.threshold = threshold
        self.field = field
        self.assume_centered = assume_centered
        self.covariance = covariance
        self.response = response
        self.signal_model = signal_model
        self.alternative = alternative
        self.confidence = confidence
        self.reduce = reduce

    @staticmethod
    def _rule(law: InvariantLaw, *arguments: Any) -> Rule:
        """Return the detector's rule; ``arguments`` are those of `_arguments`."""
        raise NotImplementedError

    def _arguments(self, law: InvariantLaw) -> tuple[Any, ...]:
        """Check the detector's own parameters, and return them for `_rule`."""
        return ()

    def _fingerprint(self, arguments: tuple[Any, ...]) -> Hashable:
        """Tell apart the states of an argument that can change, for the caches' sake."""
        return None

    def _null(self, recipe: RuleRecipe, sizes: Sizes, model: CovarianceModel) -> NullLaw:
        return model.null_law(recipe, sizes)

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        signal_subspace: ArrayLike | None = None,
        interference_subspace: ArrayLike | None = None,
    ) -> Self:
        """Learn the covariance from secondary data, and set the threshold.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_channels)
            Snapshots, real or complex.
        y : array-like of shape (n_samples,), optional
            Labels: the rows of ``classes_[0]`` are the secondary data. Without them, all rows are.
        signal_subspace, interference_subspace : array-like of shape (n_channels, rank), optional
            They win over the constructor's.

        Returns
        -------
        self
            The fitted detector.
        """
        self._check_operating_point()
        data = self._read_rows(X)
        problem, classes, state = self._learn(data, y, signal_subspace, interference_subspace)
        point = self._point_for(problem.sizes, problem.model)
        hidden = y is None and hides_own_targets(problem, point)
        state |= point.as_attributes() | {
            "_fingerprint_of_fit": fingerprint(data.values) if hidden else None,
            "classes_": classes,
            "_law": point.null.store(),
            "_rule_arguments": point.null.recipe.parameters,
        }
        self._commit(data, state)
        return self

    def statistic(self, X: ArrayLike) -> Array:
        """Return the invariant statistic of each row of ``X``, whatever ``response`` is."""
        return self._statistic(X, to_decide=False)

    def _statistic(self, X: ArrayLike, to_decide: bool = True) -> Array:
        rule = self._fitted_point().null.rule()
        data = self._survey(X, self._fingerprint_of_fit if to_decide else None)
        statistic = np.empty(len(data.values))
        for rows, m1, m2 in self._stream(data):
            statistic[rows] = rule.statistic(m1, m2)
        if to_decide and self.location_ is not None and self.threshold_ is not None:
            _warn_of_blanks(data.values, statistic > self.threshold_)
        return statistic

    def decision_function(self, X: ArrayLike) -> Array:
        """Return the statistic of each row of ``X``, or its margin; higher means a target."""
        response = check_option(self._setting("response"), "response", ("statistic", "margin"))
        if response == "statistic":
            return self.statistic(X)
        return self._fitted_point().margin(self._statistic(X))

    def predict(self, X: ArrayLike) -> Array:
        """Return the target's label for each row of ``X`` whose statistic exceeds the threshold."""
        threshold = self._fitted_point().require_threshold()
        return self.classes_[(self._statistic(X) > threshold).astype(np.intp)]

    def p_value(self, X: ArrayLike) -> Array:
        """Return, for each row of ``X``, the Pfa of a threshold set at its statistic.

        With a ``confidence``, it is the least ``pfa`` at which the row would be a detection.
        """
        return self._fitted_point().null.p_value(self._statistic(X))

    def amplitude(self, X: ArrayLike) -> Array:
        """Return the signal's coordinates in ``signal_subspace``, shape (n_samples, rank).

        They are the generalised least-squares fit, with the interference's amplitudes free. Under
        ``signal_model="replacement"`` they are the share of the pixel that the material fills.
        """
        data, problem = self._read_test_data(X), self._fitted_problem().given
        if problem.H is None and problem.J.size:
            raise ValueError("An amplitude needs a basis. Give the detector a signal_subspace.")
        basis = np.eye(len(problem.J)) if problem.H is None else problem.H
        inside = self.whitener_[:, -self.signal_rank_ :]
        weights = np.linalg.solve((basis.T @ inside).T, inside.T).T
        return project(data.values, self.location_, weights)

    def estimate_sinr(self, X: ArrayLike) -> Array:
        """Return the output SINR of each row of ``X`` in dB, corrected for K and for the noise.

        It is ``-inf`` where the noise alone explains the row. Several looks give their sum.
        """
        data, problem = self._survey(X), self._fitted_problem()
        if data.values.ndim == 3:  # so that a fault is named by its place among the looks
            check_finite(data.values)
        each = np.empty(data.values.shape[:-1])
        for rows, m1, m2 in self._stream(data.flattened()):
            each.reshape(-1)[rows] = problem.model.sinr(np.abs(m1), m2, problem.sizes)
        with np.errstate(divide="ignore"):
            return 10 * np.log10(np.maximum(each.reshape(len(each), -1).sum(axis=1), 0))

    @property
    def performance_(self) -> Performance:
        """The :class:`~skdetect.theory.Performance` at the fitted sizes."""
        performance, problem = self._fitted_point().performance, self._fitted_problem()
        plan = Plan(problem.sizes, problem.given.sizes, problem.reduction or 0.0)
        return plan.attach(performance, problem.model, problem.signal.n_looks, self._channel_order)

    def performance(
        self,
        n_channels: int,
        n_secondary: int,
        signal_rank: int | None = None,
        interference_rank: int | None = None,
    ) -> Performance:
        """Return the performance at given sizes, with no data.

        Parameters
        ----------
        n_channels, n_secondary : int
            N, before any reduction, and K.
        signal_rank, interference_rank : int, optional
            r and t. By default the ranks of the detector's subspaces, or without those N - t and 0.

        Returns
        -------
        Performance
            Thresholds, Pfa, Pd and required SINR. ``field="auto"`` means the kind of data
            that was fitted, or else complex.
        """
        plan = plan_for(self, n_channels, n_secondary, signal_rank, interference_rank)
        sizes, model = plan.sizes, self._model()
        model.check_enough(sizes, "Raise n_secondary.")
        if self.threshold is None:
            found = self._promise_for(sizes, model).performance(self._check_operating_point()[0])
        else:
            found = self._point_for(sizes, model).performance
        return plan.attach(found, model, self._signal().n_looks, self._channel_order)

    def required_secondary(
        self,
        n_channels: int,
        signal_rank: int | None = None,
        interference_rank: int | None = None,
        *,
        sinr_db: ArrayLike,
        pd: ArrayLike = 0.9,
        pfa: ArrayLike | None = None,
        cos2: ArrayLike = 1.0,
        swerling: ArrayLike = 0,
    ) -> Any:
        """Return the least number of secondary snapshots that reaches ``pd`` at an SINR.

        Parameters
        ----------
        n_channels, signal_rank, interference_rank : int
            N, r and t, as in :meth:`performance`.
        sinr_db, pd, pfa, cos2, swerling : array-like
            As in :meth:`~skdetect.theory.Performance.required_sinr`; they are broadcast. A detector
            with a ``threshold`` keeps it at every K unless ``pfa`` is given, so its Pfa changes.

        Returns
        -------
        int, float or ndarray
            K, or ``inf`` where no K up to a million is enough. Under mismatch, Pd can fall again
            with more snapshots.
        """
        sizes = plan_for(self, n_channels, 1, signal_rank, interference_rank).sizes
        return least_secondary(
            lambda K: self.performance(n_channels, K, signal_rank, interference_rank),
            self._model().least_secondary(sizes),
            pd=pd,
            conditions=(sinr_db, pfa, cos2, swerling),
        )

    def __sklearn_tags__(self) -> Tags:
        tags = AdaptiveEstimator.__sklearn_tags__(self)
        tags.estimator_type = "classifier"
        return tags

    def _check_operating_point(self) -> tuple[float, float | None]:
        check_option(self.response, "response", ("statistic", "margin"))
        threshold = None if self.threshold is None else check_number(self.threshold, "threshold")
        return check_probability(self.pfa, "pfa"), threshold

    def _recipe(self, law: InvariantLaw, arguments: tuple[Any, ...]) -> RuleRecipe:
        return RuleRecipe(self._rule, law, arguments, self._fingerprint(arguments))

    def _null_for(self, sizes: Sizes, model: CovarianceModel) -> NullLaw:
        """Return the rule with its null law, from the current parameters."""
        self._check_operating_point()
        if model.scale_free and not self._scale_invariant:
            raise ValueError(
                f"Tyler's estimate has no scale, which {type(self).__name__} needs. Use "
                "ACE(covariance='tyler')."
            )
        law = model.law(sizes)
        null = self._null(self._recipe(law, self._arguments(law)), sizes, model)
        null = OneSidedNull(null) if self._signal().signed else null
        learnt = self._learnt or is_count(self.reduce)
        return ApproximateNull(null, _LEARNT) if learnt and null.known else null

    def _promise_for(self, sizes: Sizes, model: CovarianceModel) -> NullLaw:
        """Return the law in which ``pfa`` is read: `_null_for`, at the confidence if any."""
        null = self._null_for(sizes, model)
        if self.confidence is None:
            return null
        return ConfidentNull.of(null, check_probability(self.confidence, "confidence"))

    def _point_for(self, sizes: Sizes, model: CovarianceModel) -> OperatingPoint:
        return self._promise_for(sizes, model).at(*self._check_operating_point())

    def _fitted_point(self) -> OperatingPoint:
        check_is_fitted(self)
        null = NullLaw.restore(self._law, self._recipe)
        rate = self.pfa_, self.pfa_std_error_
        return OperatingPoint(null, self.threshold_, *rate, self.threshold_method_)


def _warn_of_blanks(X: Array, detected: Array) -> None:
    """Warn of blank snapshots that are detected because they lie far from the mean."""
    suspects = np.flatnonzero(detected & (X[..., 0] == 0).reshape(len(X), -1).any(axis=1))
    if count := np.sum(~X[suspects].any(axis=-1)):
        warn(
            f"{count} of the detections are all zero, which a scan or a BinwiseDetector takes for "
            "missing. Drop those rows, unless zero is a true reading.",
            DataWarning,
        )
