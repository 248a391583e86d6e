"""The one interface through which other packages use a detector."""

from dataclasses import replace
from typing import Any

from sklearn.base import clone

from .._core import CovarianceModel, NoisePower, Problem, SignalModel, reduce_data
from .._typing import Array
from .._validation import Channels, Data, check_bank, check_subspaces, read, read_snapshots
from .._warn import warn
from ..exceptions import CalibrationWarning
from ..theory import NullLaw, OperatingPoint
from ._adaptive import AdaptiveEstimator
from ._base import BaseDetector
from ._power import NO_SUBSPACES
from ._preparation import is_count, is_scene


def threshold_options(estimator: Any) -> list[str]:
    """Name the options, other than pfa, that move a detector's threshold; it may be wrapped."""
    detector = getattr(estimator, "detector", estimator)
    names = ("threshold", "confidence") if isinstance(detector, BaseDetector) else ()
    return [name for name in names if getattr(detector, name) is not None]


class Blueprint:
    """A detector as a plan for training it anew, on other data; the detector is never changed.

    A problem needs a blueprint that has been `prepared` for the data's channels.
    """

    _channels: Channels

    def __init__(self, detector: Any, caller: str = "This") -> None:
        if not isinstance(detector, BaseDetector):
            raise TypeError(
                f"{caller} retrains an invariant detector, such as GLRT(); got {detector!r}. For "
                "other estimators, use PfaCalibrated and skdetect.metrics.measured_pfa."
            )
        self.detector, self.scale_invariant = detector, detector._scale_invariant

    @staticmethod
    def subspaces_of(estimator: AdaptiveEstimator) -> list[Any]:
        """Return the H and J of a detector or transformer: its fit's, or any set since."""
        return estimator._subspaces()

    def read_snapshots(self, X: Any) -> Data:
        """Open rows of data, which must match those of any earlier fit."""
        data = read_snapshots(self.detector._read_rows(X))
        if hasattr(self.detector, "whitener_"):
            self.detector._check_channels(data)
        return data

    def read_cube(self, X: Any) -> Data:
        """Open snapshots along a last axis. They may be masked, and a Dask array stays lazy."""
        return self.detector._as_cube(read(X, masked=True, lazy=True))

    def prepared(
        self, data: Data, field: str, usable: Array | None = None, scene: bool = True
    ) -> "Blueprint":
        """Return a blueprint for data with these channels, whose reduction and prior are fixed.

        Principal components and the scene's covariance are learnt from the ``usable`` snapshots.
        If the data is no ``scene``, shrinkage to the scene is refused.
        """
        self.detector._check_channel_order(data)
        fitted = Channels.named(data.values.shape[-1], self.detector._channel_order)
        channels = fitted if data.channels is None else Channels.of(data)
        blueprint = Blueprint(self.detector._prepared(data, channels, field, scene, usable))
        blueprint._channels = channels
        return blueprint

    @property
    def learns(self) -> bool:
        """Whether `prepared` learns anything from the data's values."""
        return is_count(self.detector.reduce) or is_scene(self.detector.covariance)

    def reduced(self, data: Data) -> Data:
        """Return data in the channels of the problem; the same object if there is no reduction."""
        return reduce_data(data, self.detector.reduce)

    def problem_for(self, field: str, K: int, gains: Array | None, bank: Any = None) -> Problem:
        """Return the problem for ``K`` snapshots; a ``bank`` replaces H.

        ``gains`` even out the channels of the `reduced` data.
        """
        self.check_takes(bank)
        detector, channels = self.detector, self._channels
        gains = gains if detector.reduce is None else None
        H, J = detector._subspaces()
        H, J = check_subspaces(H if bank is None else None, J, channels, field, gains)
        signal = self.signal().of(H)
        if bank is not None:
            signal = signal.of_bank(check_bank(bank, J, channels, field, gains))
        detector._check_components(problem := detector._problem(signal, J, K))
        return problem

    def check_takes(self, bank: Any) -> None:
        """Refuse a bank that the detector cannot use, before any complaint about its shape."""
        if bank is not None and isinstance(self.model(), NoisePower):
            raise ValueError(NO_SUBSPACES)

    def problem_with(self, bank: Array, J: Array, K: int) -> Problem:
        """Return the problem for other, checked subspaces; a rank of 0 is the whole space."""
        signal = self.signal().of(bank[0] if bank.size else None)
        return self.detector._problem(signal.of_bank(bank) if len(bank) > 1 else signal, J, K)

    def check_components(self, secondary: Data, problem: Problem, bank: Array) -> None:
        """Warn if principal components miss one of these signals, or overfit the secondary data."""
        signal = problem.signal.of_bank(bank) if bank.size else problem.signal
        given = replace(problem.given, signal=signal)
        self.detector._check_components(replace(problem, unreduced=given), secondary)

    def signal(self) -> SignalModel:
        """Return the detector's kind of signal, with no subspace."""
        return self.detector._signal()

    def model(self) -> CovarianceModel:
        return self.detector._model()

    def null_law(self, problem: Problem) -> NullLaw:
        """Return the law over training sets, in which a ``confidence`` has no part."""
        return self.detector._null_for(problem.sizes, problem.model)

    def operating_point(self, problem: Problem) -> OperatingPoint:
        """Return the threshold that a fit would set."""
        return self.detector._point_for(problem.sizes, problem.model)

    def request(self) -> tuple[float, float | None]:
        """Return the Pfa and any threshold that the detector was given, for a scan."""
        if self.detector.confidence is not None:
            warn(
                "A scan trains anew in every cell, so its rate is the average over training sets, "
                "and confidence is not used. Set confidence=None; for fewer alarms, lower pfa.",
                CalibrationWarning,
            )
        return self.detector._check_operating_point()

    def copy_for(self, problem: Problem) -> BaseDetector:
        """Return an unfitted copy that holds the checked subspaces, reduction and prior."""
        problem = problem.given
        H = problem.H if problem.bank is None else None
        copy = clone(self.detector)
        subspaces = {"signal_subspace": H, "interference_subspace": problem.J}
        return copy if isinstance(problem.model, NoisePower) else copy.set_params(**subspaces)

    def restore(self, state: dict[str, Any]) -> NullLaw:
        """Return the null law that `NullLaw.store` turned into plain state."""
        return NullLaw.restore(state, self.detector._recipe)

    def as_fitted(self) -> tuple[Problem, OperatingPoint]:
        """Return the problem and the threshold of the detector's own fit."""
        point = self.detector._fitted_point()
        return self.detector._fitted_problem(), point
