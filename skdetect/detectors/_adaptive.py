"""Learning a whitener from secondary data: what detectors and the transformer share."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import ClassifierTags, Tags

from .._geometry import stream_invariants
from .._models import CovarianceModel, Problem, Summary, resolve_model, summarise
from .._numerics import column_gains
from .._survey import Evidence, survey
from .._typing import Array
from .._validation import (
    ROWS_SLIP,
    Channels,
    Data,
    Estimator,
    check_finite,
    check_labels,
    check_option,
    check_subspaces,
    check_width,
    field_of,
    has_imaginary_part,
    resolve_field,
    to_field,
)

_MANY_VALUES = 2**14
SUBSPACES = "signal_subspace", "interference_subspace"
_SIGNAL_MODELS, _ALTERNATIVES = ("additive", "replacement"), ("two-sided", "greater")
NO_SIGN = (
    "alternative='greater' needs real data and a signal_subspace of rank one, whose amplitude has "
    "a sign. Use alternative='two-sided'."
)


class AdaptiveEstimator(Estimator):
    """An estimator that turns snapshots into the maximal invariant."""

    # With metadata routing on, subspaces reach fit without a call to set_fit_request.
    __metadata_request__fit: ClassVar = {"signal_subspace": True, "interference_subspace": True}

    signal_subspace: Any
    interference_subspace: Any
    field: str
    assume_centered: bool
    covariance: Any = None
    signal_model: str = "additive"
    alternative: str = "two-sided"

    signal_subspace_: Array | None
    interference_subspace_: Array
    signal_rank_: int
    n_secondary_: int
    field_: str
    location_: Array | None
    whitener_: Array
    covariance_: Array
    _model_name: str
    _replaces: bool
    _signed: bool
    _replaced: list[str]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        tags.classifier_tags = ClassifierTags(multi_class=False, poor_score=True)
        return tags

    def __setattr__(self, name: str, value: Any) -> None:
        if name in SUBSPACES and hasattr(self, "whitener_"):
            self._replaced = [*getattr(self, "_replaced", ()), name]
        super().__setattr__(name, value)

    def _commit(self, data: Data, state: dict[str, Any]) -> None:
        super()._commit(data, state)
        self.__dict__.pop("_replaced", None)

    def _subspaces(self) -> list[Any]:
        """Return the subspaces of the last fit, but for any that has been set since."""
        stale = getattr(self, "_replaced", ()) if hasattr(self, "whitener_") else SUBSPACES
        return [getattr(self, name if name in stale else f"{name}_") for name in SUBSPACES]

    @staticmethod
    def _migrate(state: dict[str, Any], version: int) -> None:
        if version < 2 and "whitener_" in state:
            name = _model_name(state.get("covariance", "sample"))
            state |= {"_model_name": name, "_replaces": False, "_signed": False}

    def _model(self) -> CovarianceModel:
        return resolve_model(self.covariance)

    def _checked_looks(self) -> int:
        return 1

    def _as_cube(self, data: Data) -> Data:
        """Return a scan's data with its channels on a last axis."""
        return data

    def _options(self) -> tuple[bool, bool, bool]:
        """Tell whether the mean is zero, the target replaces it, and the amplitude is positive."""
        replaces = check_option(self.signal_model, "signal_model", _SIGNAL_MODELS) == "replacement"
        signed = check_option(self.alternative, "alternative", _ALTERNATIVES) == "greater"
        centred = check_option(self.assume_centered, "assume_centered", (True, False))
        return centred and not replaces, replaces, signed

    def _pose(self, H: Array | None, J: Array, n_secondary: int) -> Problem:
        """Return the problem that the parameters pose for checked subspaces."""
        centred, replaces, signed = self._options()
        if replaces and (H is None or not self._model().takes_any_signal):
            raise ValueError(
                "signal_model='replacement' needs the target's spectrum as signal_subspace, and "
                "leaves it with no symmetry for covariance='persymmetric' to use."
            )
        if signed and (H is None or H.shape[1] > 1 or J.dtype.kind == "c"):
            raise ValueError(NO_SIGN)
        problem = Problem.build(H, J, n_secondary, self._model(), centred)
        return replace(problem, replaces=replaces, signed=signed)

    def _learn(self, data: Data, y: Any, H: Any, J: Any) -> tuple[Problem, Array, dict[str, Any]]:
        """Return the problem, the classes and the fitted geometry, and set nothing."""
        check_width(data.values.shape[1], ROWS_SLIP)
        classes, is_target = check_labels(y, data)
        if is_target.all():
            raise ValueError(
                f"y has only one class, the target's, in {len(is_target)} sample(s). The secondary "
                "data are the rows labelled 0: add some, or leave out y if no row has a target."
            )
        whole = data.values
        if is_target.any():
            check_finite(whole)
            data = replace(data, values=data.values[~is_target])
        field = resolve_field(self.field, has_imaginary_part(data.values))
        Z, mean, gains = self._secondary(data.values, field)
        if not np.isfinite(Z.rows if isinstance(Z, Summary) else Z).all():
            check_finite(whole)
        H, J = check_subspaces(
            self.signal_subspace if H is None else H,
            self.interference_subspace if J is None else J,
            Channels.of(data),
            field,
            gains,
        )
        problem = self._pose(H, J, len(data.values))
        problem.model.check_enough(problem.sizes, ROWS_SLIP)
        check_width(len(J), ROWS_SLIP, len(data.values))
        signal = H
        if H is not None and problem.replaces:
            signal = check_subspaces(H - mean[:, None], J, Channels(len(J)), field, gains)[0]
        whitening = replace(problem, H=signal).whitening(gains)
        trained = whitening.train(Z, data.precision)
        if signal is not None and problem.signed:
            trained.whitener[:, -1] *= np.sign(signal[:, 0] @ trained.whitener[:, -1])
        survey("fit", Evidence(data, field).given(problem, trained=trained))
        state = {
            "_model_name": _model_name(self.covariance),
            "_replaces": problem.replaces,
            "_signed": problem.signed,
            "signal_subspace_": H,
            "interference_subspace_": J,
            "signal_rank_": whitening.signal_rank,
            "n_secondary_": len(data.values),
            "field_": field,
            "location_": None if trained.mean is None else trained.mean[0],
            "whitener_": np.ascontiguousarray(trained.whitener),
            "covariance_": whitening.covariance_of(Z, trained),
        }
        return problem, classes, state

    def _secondary(self, X: Array, field: str) -> tuple[Array | Summary, Any, Array]:
        """Return what to train on, in memory that does not grow with K; any mean; and gains."""
        (K, N), centred = X.shape, self._options()[0]
        if max(2 * N, _MANY_VALUES // N) > K or not self._model().by_scatter:
            Z = to_field(X, field)
            with np.errstate(all="ignore"):
                return Z, None if centred else Z.mean(axis=0), column_gains(Z)
        summary = summarise(X, field, centred)
        sizes = np.abs(summary.rows) / np.sqrt(K) + (
            0 if summary.mean is None else abs(summary.mean)
        )
        return summary, summary.mean, column_gains(sizes)

    def _fitted_problem(self) -> Problem:
        """Return the problem of the fit, with the signal that a target adds there."""
        H, mean = self.signal_subspace_, self.location_
        if self._replaces and H is not None and mean is not None:
            H = H - mean[:, None]
        fields = self.interference_subspace_, self.n_secondary_, self._model_name, mean is None
        return replace(Problem.build(H, *fields), signed=self._signed)

    def _stream(self, data: Data) -> Iterator[tuple[slice, Array, Array]]:
        survey("score", Evidence(data, field_of(data.values)))
        return stream_invariants(
            data.values, self.location_, self.whitener_, self.signal_rank_, self._signed
        )


def _model_name(covariance: Any) -> str:
    """Name a covariance model for the stored state; an estimator's laws are those of "loaded"."""
    return covariance if isinstance(covariance, str) else "loaded"
