"""An estimator's parameters, resolved against data into a detection problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._numerics import split_space, unit_columns
from .._typing import Array
from .._validation import field_of
from ..covariance import DiagonalLoading, Shrinkage
from ..theory import Sizes
from ._base import CovarianceModel, SampleCovariance
from ._persymmetric import Persymmetric
from ._regularised import Regularised
from ._tyler import Tyler
from ._whitening import Whitening

_MODELS: dict[str, Callable[[], CovarianceModel]] = {
    "sample": SampleCovariance,
    "persymmetric": Persymmetric,
    "tyler": Tyler,
    "loaded": lambda: Regularised(DiagonalLoading()),
    "shrinkage": lambda: Regularised(Shrinkage()),
}


def resolve_model(covariance: Any) -> CovarianceModel:
    """Return the model that a ``covariance`` parameter stands for."""
    if isinstance(covariance, CovarianceModel):
        return covariance
    if isinstance(covariance, str) and covariance in _MODELS:
        return _MODELS[covariance]()
    if hasattr(covariance, "fit") and not isinstance(covariance, type):
        return Regularised(covariance)
    raise ValueError(
        f"covariance must be one of {', '.join(map(repr, _MODELS))}, or an estimator whose fit "
        f"sets covariance_; got {covariance!r}."
    )


@dataclass(frozen=True)
class Problem:
    """Checked subspaces, the sizes and the covariance model, with no training data yet."""

    H: Array | None
    J: Array
    sizes: Sizes
    model: CovarianceModel
    bank: Array | None = None  # (members, N, rank): signal subspaces, of which H is the first
    replaces: bool = False  # true if the signal is H less the training mean
    signed: bool = False  # true if only a positive amplitude counts

    @classmethod
    def build(
        cls, H: Array | None, J: Array, n_secondary: int, covariance: Any, assume_centered: bool
    ) -> "Problem":
        model, rank = resolve_model(covariance), None if H is None else H.shape[1]
        sizes = Sizes.checked(len(J), n_secondary, rank, J.shape[1], field_of(J), assume_centered)
        return cls(H, J, sizes, model.adapted(H, J))

    def with_bank(self, bank: Array) -> "Problem":
        for index, member in enumerate(bank):
            try:
                model = self.model.adapted(member, self.J)
            except ValueError as error:
                raise ValueError(f"Member {index} of the bank cannot be used: {error}") from None
            if model is not self.model and model != self.model:
                raise ValueError(
                    "The bank mixes even and odd subspaces, whose persymmetric thresholds differ. "
                    "Scan with each kind on its own."
                )
        return replace(self, bank=bank)

    def with_secondary(self, n_secondary: int) -> "Problem":
        return replace(self, sizes=replace(self.sizes, n_secondary=n_secondary))

    def with_looks(self, n_looks: int) -> "Problem":
        return replace(self, sizes=replace(self.sizes, n_looks=n_looks))

    def sinr_db(self, m1: Array, m2: Array) -> Array:
        """Estimate the output SINR from the invariant."""
        with np.errstate(divide="ignore"):
            return 10 * np.log10(np.maximum(self.model.sinr(np.abs(m1), m2, self.sizes), 0))

    def whitening(self, gains: Array) -> Whitening:
        """Return how to whiten, with channel ``gains`` where the model is blind to them.

        H, J and the gains may share leading axes, for a plain signal that is trained by QR.
        """
        column = self.model.gains(gains)[..., None]
        _, signal, rest = split_space(None if self.H is None else self.H * column, self.J * column)
        rotation = np.concatenate([rest, signal], axis=-1).conj() * column
        signals, centred = self.bank, self.sizes.assume_centered
        if signals is None and self.H is not None and (self.replaces or self.signed):
            signals = self.H[None]
        if signals is not None:  # of the data's size, so that whitening cannot overflow
            scaled = signals if self.replaces else unit_columns(signals * column) / column
            signals = np.ascontiguousarray(scaled.swapaxes(1, 2))
        basis = rotation, column[..., 0], signal.shape[-1]
        known = self.J if self.H is None else np.concatenate([self.J, self.H], axis=-1)
        known = (unit_columns(known * column) / column).swapaxes(-1, -2)
        return Whitening(*basis, self.model, centred, known, signals, self.replaces, self.signed)
