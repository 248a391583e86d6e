"""What a covariance model must say. The defaults are those of the sample covariance."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import digamma

from .._numerics import Blend, invert, triangular
from .._typing import Array
from ..theory import ExactNull, InvariantLaw, NullLaw, RuleRecipe, Sizes


class Secondary(NamedTuple):
    """Centred training sets ``(..., K, N)``, for a model to factor ``Z @ rotation``."""

    Z: Array
    rotation: Array
    size: Array  # of each snapshot before centring and projection, to judge its rounding by
    precision: float
    dof: int


class Trained(NamedTuple):
    """What a training set leaves behind: ``(x - mean) @ whitener`` is the whitened snapshot."""

    mean: Array | None
    whitener: Array  # NaN where the covariance is singular
    factor: Array | None  # of the rotated data, unless a quicker route was taken


@dataclass(frozen=True)
class CovarianceModel:
    """A way to estimate the covariance: its least K, its factor, its null law and its messages."""

    cfar: ClassVar[bool] = True
    scale_free: ClassVar[bool] = False  # true if the estimate has no scale
    sums: ClassVar[bool] = False  # true if it is the plain sum of outer products
    by_scatter: ClassVar[bool] = False  # true if that sum is all that it needs of the data
    pools: ClassVar[bool] = False  # true if it sums the channels' powers; real data is then power
    structure: ClassVar[str] = ""  # the word for what it assumes of the covariance
    takes_any_signal: ClassVar[bool] = True
    singular: ClassVar[str] = (
        "The covariance of the secondary data is singular: a channel is dead, duplicated or a "
        "combination of others, or snapshots repeat. Drop such channels, add distinct snapshots, "
        "or use covariance='shrinkage', which gives up the exact threshold."
    )

    def adapted(self, H: Array | None, J: Array) -> "CovarianceModel":
        """Return the model for these subspaces, or raise if it cannot take them."""
        return self

    def least_dof(self, sizes: Sizes) -> int:
        """Return the least K with a known mean."""
        return sizes.n_free

    def usual_secondary(self, sizes: Sizes) -> int:
        """Return a K that loses about 2 dB against a known covariance."""
        return max(4 * sizes.n_free + 16, 32)

    def samples(self, values: Array) -> Array:
        """Return data as the snapshots whose energies count."""
        return values

    def law(self, sizes: Sizes) -> InvariantLaw:
        """Return the law whose L the statistics use; only the sample covariance follows it."""
        return sizes.law(max(sizes.dof - sizes.n_free + 1, 1))

    def blend(self) -> Blend | None:
        """Return how the model blends the sample covariance with the identity, if it does."""
        return None

    def gains(self, gains: Array) -> Array:
        """Return the part of some channel gains that the model is blind to."""
        return gains

    def factor(self, secondary: Secondary) -> tuple[Array, Array]:
        """Return ``R``, triangular with ``R^H R`` in the place of ``Z^H Z``, and its inverse."""
        factor = triangular(secondary.Z @ secondary.rotation)  # forming S would lose digits
        floor = secondary.precision * np.linalg.norm(secondary.size, axis=(-2, -1))
        return factor, invert(factor, floor)

    def weighted(self, Z: Array, trained: Trained, rotation: Array) -> Array:
        """Return snapshots whose plain scatter matrix is the model's, for one training set."""
        return Z

    def null_law(self, recipe: RuleRecipe, sizes: Sizes) -> NullLaw:
        raise NotImplementedError

    def sinr(self, m1: Array, m2: Array, sizes: Sizes) -> Array:
        """Estimate the SINR, so that it is unbiased in dB for a strong target; it can be negative.

        Given m2, m1 is ``gain * SINR + a * (1 + m2)`` on average, over a gamma variable of shape b.
        """
        law = self.law(sizes)
        return (np.exp(digamma(law.b)) * m1 - law.a * (1 + m2)) / law.gain

    def nearest(self, covariance: Array) -> Array:
        """Return the nearest matrix with the structure that the model assumes."""
        return covariance

    def least_secondary(self, sizes: Sizes) -> int:
        return self.least_dof(sizes) + (not sizes.assume_centered)

    def check_enough(self, sizes: Sizes, advice: str) -> None:
        """Raise if there are too few secondary snapshots, with the caller's ``advice``."""
        if sizes.n_secondary < (needed := self.least_secondary(sizes)):
            raise ValueError(
                f"Too few secondary snapshots: got {sizes.n_secondary} sample(s), but at least "
                f"{needed} are needed for {sizes.n_channels} channels and an interference "
                f"rank of {sizes.interference_rank}. {advice} With no more to be had, "
                "covariance='persymmetric' needs half as many on a symmetric array, and 'loaded' "
                "or 'shrinkage' take fewer still but give up the exact threshold."
            )


@dataclass(frozen=True)
class SampleCovariance(CovarianceModel):
    """The paper's model, whose laws are exact."""

    sums = by_scatter = True

    def null_law(self, recipe: RuleRecipe, sizes: Sizes) -> NullLaw:
        return ExactNull(recipe)
