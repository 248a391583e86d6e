"""Any estimator of covariance, at the price of the guarantee."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from .._numerics import Blend, hermitian, invert, triangular
from .._typing import Array
from ..theory import NoNull, NullLaw, RuleRecipe, Sizes
from ._base import CovarianceModel, Secondary, Trained


@dataclass(frozen=True, eq=False)
class Regularised(CovarianceModel):
    """The covariance that ``estimator`` finds once the interference is projected out."""

    estimator: Any

    cfar = False
    singular = (
        "The regularised covariance is still singular. Raise the loading or the shrinkage, for "
        "instance with covariance=DiagonalLoading(0.01), and check that the data is not all zero."
    )

    __eq__, __hash__ = object.__eq__, object.__hash__  # an estimator can change

    def least_dof(self, sizes: Sizes) -> int:
        return 1

    def blend(self) -> Blend | None:
        return self.estimator._blend() if hasattr(self.estimator, "_blend") else None

    def gains(self, gains: Array) -> Array:
        return np.ones(len(gains))

    def factor(self, secondary: Secondary) -> tuple[Array, Array]:
        """Without interference the estimator sees the channels, whose structure it may use."""
        Z, rotation = secondary.Z, secondary.rotation
        N, n = rotation.shape
        seen = Z if n == N else Z @ rotation
        if hasattr(self.estimator, "_estimate"):
            covariance = self.estimator._estimate(seen)
        else:
            each = [_fit(self.estimator, one) for one in seen.reshape(-1, *seen.shape[-2:])]
            covariance = np.reshape(each, (*Z.shape[:-2], n, n))
        scatter = secondary.dof * covariance.conj()
        if n == N:
            scatter = hermitian(rotation) @ scatter @ rotation
        powers, axes = np.linalg.eigh(scatter)  # unlike Cholesky, one singular set spoils no other
        factor = triangular(np.sqrt(np.maximum(powers, 0))[..., None] * hermitian(axes))
        return factor, invert(factor, 1e-7 * np.abs(factor).max(axis=(-2, -1)))

    def weighted(self, Z: Array, trained: Trained, rotation: Array) -> Array:
        assert trained.factor is not None
        return trained.factor @ hermitian(rotation)

    def sinr(self, m1: Array, m2: Array, sizes: Sizes) -> Array:
        """With no law to correct it by, take the estimate for the true covariance."""
        return sizes.dof * m1 / self.law(sizes).mean_loss - sizes.signal_rank

    def null_law(self, recipe: RuleRecipe, sizes: Sizes) -> NullLaw:
        return NoNull(recipe)


def _fit(estimator: Any, Z: Array) -> Array:
    name = type(estimator).__name__
    try:
        fitted = clone(estimator, safe=False)
        fitted.fit(Z.copy())
    except ValueError as error:
        if Z.dtype.kind != "c" or "Complex data" not in str(error):
            raise
        raise ValueError(
            f"{name} takes only real data. For complex data use covariance='shrinkage' or an "
            "estimator from skdetect.covariance."
        ) from error
    covariance = np.asarray(getattr(fitted, "covariance_", ()))
    if covariance.shape != (Z.shape[1],) * 2 or not np.isfinite(covariance).all():
        raise ValueError(f"{name}.fit must set covariance_ to a finite {Z.shape[1]}-square matrix.")
    return covariance
