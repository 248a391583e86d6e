"""Forward-backward averaging, for symmetric arrays and pulse trains."""

from dataclasses import dataclass

import numpy as np

from .._numerics import split_space
from .._typing import Array
from ..theory import InvariantLaw, NullLaw, RuleRecipe, SimulatedNull, Sizes, persymmetric_table
from ._base import CovarianceModel, Secondary, Trained


@dataclass(frozen=True)
class Persymmetric(CovarianceModel):
    """A covariance that reversing and conjugating the channels leaves unchanged."""

    even: tuple[int, int] | None = None  # the signal and residual ranks that are even, if real

    structure = "persymmetric"
    by_scatter, takes_any_signal = True, False

    def adapted(self, H: Array | None, J: Array) -> "Persymmetric":
        interference, signal, residual = split_space(H, J)
        for name, basis, rest in (
            ("interference_subspace", interference, np.hstack([signal, residual])),
            ("signal_subspace", signal, residual),
        ):
            leak = np.linalg.norm(rest.conj().T @ basis[::-1].conj())
            if leak > 1e-6:
                raise ValueError(
                    f"covariance='persymmetric' needs subspaces that reversing and conjugating the "
                    f"channels leaves unchanged, but {name} is not symmetric (off by {leak:.1e}). "
                    "Use steering vectors of a symmetric array or pulse train, or "
                    "covariance='sample'."
                )
        if J.dtype.kind == "c":
            return self
        r, d = (round((B.shape[1] + np.sum(B * B[::-1])) / 2) for B in (signal, residual))
        return Persymmetric((r, d))

    def least_dof(self, sizes: Sizes) -> int:
        if sizes.field == "complex":
            return (sizes.n_free + 1) // 2
        if self.even is None:
            raise ValueError(
                "On real data the persymmetric law depends on the subspaces, not only on their "
                "ranks. Fit the detector and use performance_."
            )
        return max(sum(self.even), sizes.n_free - sum(self.even))

    def law(self, sizes: Sizes) -> InvariantLaw:
        return sizes.law(sizes.dof - (sizes.n_free - 1) / 2)

    def gains(self, gains: Array) -> Array:
        return np.minimum(gains, gains[::-1])

    def factor(self, secondary: Secondary) -> tuple[Array, Array]:
        return super().factor(secondary._replace(Z=_forward_backward(secondary.Z)))

    def weighted(self, Z: Array, trained: Trained, rotation: Array) -> Array:
        return _forward_backward(Z)

    def null_law(self, recipe: RuleRecipe, sizes: Sizes) -> NullLaw:
        return SimulatedNull(recipe, persymmetric_table(recipe, sizes, self.even or (0, 0)).copy())

    def nearest(self, covariance: Array) -> Array:
        return (covariance + covariance[::-1, ::-1].conj()) / 2


def _forward_backward(Z: Array) -> Array:
    """Return snapshots whose scatter matrix is the forward-backward average of that of ``Z``."""
    return np.concatenate([Z, Z[..., ::-1].conj()], axis=-2) * np.sqrt(0.5)
