"""Learning a whitener from secondary data: what detectors and the transformer share."""

import warnings
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import ClassifierTags, Tags

from .._geometry._streaming import stream_invariants
from .._typing import Array
from .._validation._arrays import (
    channel_labels,
    check_finite,
    check_snapshots,
    has_imaginary_part,
    precision_of,
    resolve_field,
    to_field,
    zeros_are_blanks,
)
from .._validation._channels import channel_gains, check_channels
from .._validation._labels import check_labels
from .._validation._state import Estimator
from .._validation._subspaces import check_subspaces
from ..exceptions import CalibrationWarning
from ._problem import REGULARISED, Problem


class AdaptiveEstimator(Estimator):
    """An estimator that turns snapshots into the maximal invariant."""

    # With metadata routing on, subspaces reach fit without a call to set_fit_request.
    __metadata_request__fit: ClassVar = {"signal_subspace": True, "interference_subspace": True}

    signal_subspace: Any
    interference_subspace: Any
    field: str
    assume_centered: bool
    covariance: Any

    signal_subspace_: Array | None
    interference_subspace_: Array
    signal_rank_: int
    n_secondary_: int
    field_: str
    location_: Array | None
    whitener_: Array
    covariance_: Array

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        tags.classifier_tags = ClassifierTags(multi_class=False, poor_score=True)
        return tags

    def _subspaces(self) -> tuple[Any, Any]:
        """Return the subspaces of the last fit, or else the constructor's."""
        if hasattr(self, "whitener_"):
            return self.signal_subspace_, self.interference_subspace_
        return self.signal_subspace, self.interference_subspace

    def _learn(self, X: Any, y: Any, H: Any, J: Any) -> tuple[Problem, Array, dict[str, Any]]:
        """Return the problem, the classes and the fitted geometry, and set nothing."""
        data = check_snapshots(X)
        check_finite(data)
        classes, is_target = check_labels(y, len(data))
        if is_target.all():
            raise ValueError(
                f"y has only one class, the target's, in {len(data)} sample(s). The secondary "
                "data are the rows labelled 0: add some, or leave out y if no row has a target."
            )
        Z = data[~is_target] if is_target.any() else data
        field = resolve_field(self.field, has_imaginary_part(Z))
        blanks = int(np.sum(~Z.any(axis=1))) if zeros_are_blanks(Z) else 0
        Z, precision = to_field(Z, field), precision_of(data)
        gains = channel_gains(Z)
        H, J = check_subspaces(
            self.signal_subspace if H is None else H,
            self.interference_subspace if J is None else J,
            Z.shape[1],
            field,
            gains,
            channel_labels(X),
        )
        problem = Problem.build(H, J, len(Z), self.covariance, self.assume_centered)
        problem.shape.check_enough("Snapshots are rows, so X may be transposed.")
        if problem.shape.model != REGULARISED:
            check_channels(Z, J, self.assume_centered, precision)
        frame = problem.frame(gains)
        training = frame.train(Z, precision)
        if np.isnan(training.whitener).any():
            raise ValueError(_SINGULAR.get(problem.shape.model, _SINGULAR["sample"]))
        if blanks and problem.shape.model != REGULARISED:
            warnings.warn(
                f"{blanks} of the {len(Z)} secondary snapshots are all zero. Counting blanked rows "
                "in K lets through more false alarms than were asked for. Drop them.",
                CalibrationWarning,
                stacklevel=3,
            )
        state = {
            "signal_subspace_": H,
            "interference_subspace_": J,
            "signal_rank_": frame.signal_rank,
            "n_secondary_": len(Z),
            "field_": field,
            "location_": None if training.mean is None else training.mean[0],
            "whitener_": np.ascontiguousarray(training.whitener),
            "covariance_": frame.covariance_of(Z, training),
        }
        return problem, classes, state

    def _stream(self, X: Array) -> Iterator[tuple[slice, Array, Array]]:
        return stream_invariants(X, self.location_, self.whitener_, self.signal_rank_)


_SINGULAR = {
    "sample": (
        "The covariance of the secondary data is singular: a channel is dead, duplicated or a "
        "combination of others, or snapshots repeat. Drop such channels, add distinct snapshots, "
        "or use covariance='shrinkage', which gives up the exact threshold."
    ),
    "tyler": (
        "Tyler's estimate is singular: a snapshot is zero, many snapshots repeat, or a channel is "
        "a combination of others. Drop those rows or channels."
    ),
    REGULARISED: (
        "The regularised covariance is still singular. Raise the loading or the shrinkage, for "
        "instance with covariance=DiagonalLoading(0.01), and check that the data is not all zero."
    ),
}
