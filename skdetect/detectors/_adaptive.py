"""Learning a whitener from secondary data: what detectors and the transformer share."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import ClassifierTags, Tags

from .._geometry import stream_invariants
from .._models import Problem
from .._numerics import column_gains
from .._survey import Evidence, survey
from .._typing import Array
from .._validation import (
    Data,
    Estimator,
    check_finite,
    check_labels,
    check_subspaces,
    has_imaginary_part,
    resolve_field,
    to_field,
)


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

    def _learn(self, data: Data, y: Any, H: Any, J: Any) -> tuple[Problem, Array, dict[str, Any]]:
        """Return the problem, the classes and the fitted geometry, and set nothing."""
        check_finite(data.values)
        classes, is_target = check_labels(y, len(data.values))
        if is_target.all():
            raise ValueError(
                f"y has only one class, the target's, in {len(is_target)} sample(s). The secondary "
                "data are the rows labelled 0: add some, or leave out y if no row has a target."
            )
        if is_target.any():
            data = replace(data, values=data.values[~is_target])
        field = resolve_field(self.field, has_imaginary_part(data.values))
        Z = to_field(data.values, field)
        gains = column_gains(Z)
        H, J = check_subspaces(
            self.signal_subspace if H is None else H,
            self.interference_subspace if J is None else J,
            Z.shape[1],
            field,
            gains,
            data.channels,
        )
        problem = Problem.build(H, J, len(Z), self.covariance, self.assume_centered)
        problem.model.check_enough(problem.sizes, "Snapshots are rows, so X may be transposed.")
        whitening = problem.whitening(gains)
        trained = whitening.train(Z, data.precision)
        survey("fit", Evidence(data, field, whole=True).given(problem, trained=trained))
        state = {
            "signal_subspace_": H,
            "interference_subspace_": J,
            "signal_rank_": whitening.signal_rank,
            "n_secondary_": len(Z),
            "field_": field,
            "location_": None if trained.mean is None else trained.mean[0],
            "whitener_": np.ascontiguousarray(trained.whitener),
            "covariance_": whitening.covariance_of(Z, trained),
        }
        return problem, classes, state

    def _stream(self, X: Array) -> Iterator[tuple[slice, Array, Array]]:
        return stream_invariants(X, self.location_, self.whitener_, self.signal_rank_)
