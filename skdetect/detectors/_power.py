"""The classic CFAR detectors, which look at power alone."""

from collections.abc import Iterator
from typing import Any, Self

from numpy.typing import ArrayLike
from sklearn.utils import Tags

from .._core import NoisePower, Problem, SignalModel
from .._numerics import energy
from .._typing import Array
from .._validation import (
    Data,
    check_count,
    check_finite,
    check_number,
    check_option,
    check_powers,
    field_of,
    has_imaginary_part,
    read,
)
from ..theory import InvariantLaw, Rule, power_rule
from ._base import BaseDetector

NO_SUBSPACES = (
    "PowerCFAR takes no subspace or bank. Form the beams first, and pass their powers, or use GLRT."
)


class PowerCFAR(BaseDetector):
    """A cell's power over a noise estimate: cell-averaging CFAR and its relatives.

    It needs white noise of one power in all channels. Real data holds linear powers, and complex
    data samples; the powers of a row's channels are summed. In :func:`~skdetect.scan` and
    :class:`~skdetect.SlidingDetector`, a real array is a map with no channel axis. The methods are
    compared by H. Rohling, who introduced the ordered statistic, in IEEE Trans. AES, 1983.

    Parameters
    ----------
    method : {"ca", "go", "so", "os"}, default="ca"
        The noise estimate: the training cells' mean; the greater or the smaller of the means of
        their first and second halves; or the ``rank``-th smallest of them.
    rank : int, optional
        For "os", counted from 1. By default three quarters of the training cells, rounded up.
    n_integrated : float, default=1
        How many independent powers were summed or averaged into each real value. It may be a
        fraction, as a SAR image's equivalent number of looks is, from 0.5 up. Complex data shows
        it by its number of channels.
    pfa : float, default=1e-4
        The false-alarm rate, averaged over training sets.

    Attributes
    ----------
    threshold_ : float
        The exact threshold of the statistic.
    threshold_method_ : str
        "exact".
    pfa_, pfa_std_error_ : float
        Its false-alarm rate, and zero.
    noise_power_ : float
        The noise estimate; for "os", the order statistic itself.
    n_secondary_ : int
        K, the number of training cells.
    classes_ : ndarray of shape (2,)
        The target-free label, then the target's.

    Examples
    --------
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).exponential(size=20)
    >>> detector = PowerCFAR("os", rank=15, pfa=1e-3).fit(noise)
    >>> round(detector.threshold_, 6), detector.predict([2.0, 40.0])
    (6.855393, array([0, 1]))
    """

    signal_subspace = interference_subspace = threshold = None
    field, assume_centered, response = "auto", True, "statistic"

    def __init__(
        self,
        method: str = "ca",
        *,
        rank: int | None = None,
        n_integrated: float = 1,
        pfa: float = 1e-4,
    ) -> None:
        self.method = method
        self.rank = rank
        self.n_integrated = n_integrated
        self.pfa = pfa

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:  # type: ignore[override]
        """Estimate the noise power, and set the threshold.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_channels)
            The training cells, in order: powers, or complex samples.
        y : array-like of shape (n_samples,), optional
            Labels: the rows of ``classes_[0]`` are the training cells. Without them, all rows are.

        Returns
        -------
        self
            The fitted detector.
        """
        return super().fit(X, y)

    def amplitude(self, X: ArrayLike) -> Array:
        """Raise, since power has no signal subspace to give coordinates in."""
        raise ValueError("PowerCFAR has no amplitude. Use estimate_sinr, or GLRT on the samples.")

    @property
    def noise_power_(self) -> float:
        return float(1 / energy(self.whitener_[0]))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags

    def _model(self) -> NoisePower:
        method = check_option(self.method, "method", ("ca", "go", "so", "os"))
        if self.rank is not None and method != "os":
            raise ValueError(f"rank is for method='os', and {method!r} would ignore it.")
        rank = None if self.rank is None else check_count(self.rank, "rank", 1)
        looks = check_number(self.n_integrated, "n_integrated", 0.5)  # the square of a real sample
        return NoisePower(method, rank, int(looks) if looks.is_integer() else looks)

    @staticmethod
    def _rule(law: InvariantLaw, *arguments: Any) -> Rule:
        return power_rule(law, *arguments)

    def _arguments(self, law: InvariantLaw) -> tuple[Any, ...]:
        return self.method, self._model().rank_for(round(law.L / law.r))

    def _problem(self, signal: SignalModel, J: Array, n_secondary: int) -> Problem:
        if signal.subspaces is not None or J.size:
            raise ValueError(NO_SUBSPACES)
        if J.dtype.kind == "c" and self._model().n_integrated not in (1, len(J)):
            raise ValueError(
                f"n_integrated={self.n_integrated}, but the complex data has {len(J)} channel(s), "
                "whose powers are summed. Leave it out, or pass the integrated powers."
            )
        return super()._problem(signal, J, n_secondary)

    def _secondary(self, X: Array, field: str) -> Any:
        check_finite(X)
        if field == "real":
            check_powers(X.real)
        return super()._secondary(X, field)

    def _fitted_model(self) -> NoisePower:
        method, rank = self._rule_arguments
        return NoisePower(
            method, rank, self._fitted_point().null.recipe.law.r / self.n_features_in_
        )

    def _as_cube(self, data: Data) -> Data:
        return data if data.values.dtype.kind == "c" else data.with_channel_axis()

    def _read_rows(self, X: Any) -> Data:
        data = read(X)
        return super()._read_rows(data.with_channel_axis() if data.values.ndim == 1 else data)

    def _stream(self, data: Data) -> Iterator[tuple[slice, Array, Array]]:
        values = data.values
        if self.field_ == "complex" and field_of(values) == "real":
            raise ValueError("X is real, but the fit was on complex samples. Pass the same kind.")
        if self.field_ == "real" and not has_imaginary_part(values):
            check_powers(values.real)
        return super()._stream(data)
