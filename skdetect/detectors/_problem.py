"""An estimator's parameters, resolved against data into a detection problem."""

from dataclasses import dataclass
from typing import Any

from .._geometry._symmetry import check_persymmetric
from .._geometry._whitening import CFAR_MODELS, Frame
from .._typing import Array
from .._validation._arrays import field_of
from ..covariance import DiagonalLoading, Shrinkage
from ..theory._law import Law, Sizes

REGULARISED = "regularised"
_PRESETS = {"loaded": DiagonalLoading, "shrinkage": Shrinkage}


def resolve_covariance(covariance: Any) -> Any:
    """Return the name of a CFAR model, or a covariance estimator."""
    if isinstance(covariance, str):
        if covariance in CFAR_MODELS:
            return covariance
        if covariance in _PRESETS:
            return _PRESETS[covariance]()
    elif hasattr(covariance, "fit") and not isinstance(covariance, type):
        return covariance
    names = ", ".join(map(repr, (*CFAR_MODELS, *_PRESETS)))
    raise ValueError(
        f"covariance must be one of {names}, or an estimator whose fit sets covariance_; "
        f"got {covariance!r}."
    )


@dataclass(frozen=True)
class Shape:
    """All that a null law depends on."""

    sizes: Sizes
    model: str  # a name in CFAR_MODELS, or REGULARISED
    even: tuple[int, int] = (0, 0)  # real persymmetric data's even signal and residual ranks

    @property
    def needed(self) -> int:
        """The least number of secondary snapshots."""
        n, even = self.sizes.n_free, sum(self.even)
        mirrored = (n + 1) // 2 if self.sizes.field == "complex" else max(even, n - even)
        least = {"sample": n, "tyler": n + 1, "persymmetric": mirrored, REGULARISED: 1}[self.model]
        return least + (not self.sizes.assume_centered)

    def check_enough(self, advice: str) -> None:
        """Raise if there are too few secondary snapshots, with the caller's ``advice``."""
        sizes = self.sizes
        if sizes.n_secondary < self.needed:
            raise ValueError(
                f"Too few secondary snapshots: got {sizes.n_secondary} sample(s), but at least "
                f"{self.needed} are needed for {sizes.n_channels} channels and an interference "
                f"rank of {sizes.interference_rank}. {advice} With no more to be had, "
                "covariance='persymmetric' needs half as many on a symmetric array, and 'loaded' "
                "or 'shrinkage' take fewer still but give up the exact threshold."
            )

    def law(self) -> Law:
        """Return the law whose L the formulas use; only the sample covariance follows it."""
        sizes = self.sizes
        if self.model == "persymmetric":
            return sizes.law(sizes.dof - (sizes.n_free - 1) / 2)
        return sizes.law(max(sizes.dof - sizes.n_free + 1, 1))


@dataclass(frozen=True)
class Problem:
    """Checked subspaces and the model, with no training data yet."""

    H: Array | None
    J: Array
    covariance: Any
    shape: Shape

    @classmethod
    def build(
        cls, H: Array | None, J: Array, n_secondary: int, covariance: Any, assume_centered: bool
    ) -> "Problem":
        covariance = resolve_covariance(covariance)
        field = field_of(J)
        rank = None if H is None else H.shape[1]
        sizes = Sizes.checked(len(J), n_secondary, rank, J.shape[1], field, assume_centered)
        model = model_name(covariance)
        even = check_persymmetric(H, J) if model == "persymmetric" else (0, 0)
        return cls(H, J, covariance, Shape(sizes, model, even))

    def frame(self, gains: Array) -> Frame:
        return Frame.build(self.H, self.J, gains, self.covariance, self.shape.sizes.assume_centered)


def model_name(covariance: Any) -> str:
    """Return the `Shape.model` of a resolved covariance parameter."""
    return covariance if isinstance(covariance, str) else REGULARISED
