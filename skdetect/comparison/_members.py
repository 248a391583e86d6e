"""Fitting each kind of estimator in a comparison, and finding out what it can do."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .._models import Problem
from .._typing import Array
from .._validation import Data
from ..detectors import BaseDetector, Blueprint
from ..learning import PfaCalibrated, final_estimator
from ..theory import NullLaw


def fit_member(
    template: Any,
    data: Data,
    is_target: Array,
    subspaces: dict[str, Any],
    pfa: float | None,
    n_secondary: int | None,
    seed: int,
) -> Any:
    """Return a fitted copy that has a threshold, wrapping in PfaCalibrated what has none."""
    estimator = clone(template, safe=False)
    if not isinstance(final_estimator(estimator), BaseDetector | PfaCalibrated):
        estimator = PfaCalibrated(estimator)
    if isinstance(estimator, FrozenEstimator):
        return estimator.estimator
    owner = estimator
    while isinstance(owner, Pipeline):
        owner = owner.steps[-1][1]
    if pfa is not None and isinstance(owner, BaseDetector | PfaCalibrated):
        owner.set_params(pfa=pfa)
    if isinstance(owner, PfaCalibrated) and owner.random_state is None:
        owner.set_params(random_state=seed)
    for key, value in estimator.get_params().items():
        given = subspaces.get(key.rpartition("__")[2])
        if given is not None and (key in subspaces or value is None):
            estimator.set_params(**{key: given})

    null = np.flatnonzero(~is_target)
    if n_secondary is not None and isinstance(owner, BaseDetector):
        return estimator.fit(data.rows(null[:n_secondary]))
    if (
        n_secondary is not None
        and isinstance(owner, PfaCalibrated)
        and isinstance(owner.estimator, BaseDetector)
    ):
        owner.set_params(calibration_size=len(null) - n_secondary)
    return estimator.fit(data.rows(), is_target.astype(int))


@dataclass(frozen=True)
class Member:
    """A fitted estimator of a comparison."""

    name: str
    estimator: Any

    @property
    def detector(self) -> BaseDetector | None:
        """The invariant detector that a simulation can retrain for each trial, if there is one."""
        inner = self.estimator
        inner = inner.estimator_ if isinstance(inner, PfaCalibrated) else inner
        return inner if isinstance(inner, BaseDetector) else None

    @cached_property
    def invariant(self) -> tuple[Problem, NullLaw] | None:
        """That detector's fitted problem and null law."""
        if self.detector is None:
            return None
        problem, point = Blueprint(self.detector).as_fitted()
        return problem, point.null

    @property
    def problem(self) -> Problem | None:
        return self.invariant and self.invariant[0]

    @property
    def null(self) -> NullLaw | None:
        return self.invariant and self.invariant[1]

    @property
    def scores(self) -> bool:
        """False for the bound, which has only curves."""
        return self.null is None or self.null.scores

    @property
    def nominal_pfa(self) -> float:
        """The rate that the fitted threshold promises; NaN if it promises none."""
        final = final_estimator(self.estimator)
        pfa = final.pfa if isinstance(final, PfaCalibrated) else final.pfa_
        return np.nan if pfa is None else pfa

    @property
    def pfa(self) -> float:
        """The rate at which its curves are drawn."""
        nominal = self.nominal_pfa
        if nominal in (0, 1):
            raise ValueError(
                f"The threshold of {self.name} is outside its statistic's range, so its Pfa is "
                f"{nominal:g}. Change it, or leave it out to use pfa."
            )
        return final_estimator(self.estimator).pfa if np.isnan(nominal) else nominal
