"""A batch of bins, trained: its whiteners, its threshold, and the scoring of new data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core import Trained
from .._typing import Array
from .._validation import field_of
from ..detectors import Blueprint
from ..theory import OperatingPoint
from ._inputs import is_present, own_bins


@dataclass(frozen=True)
class Part:
    """Bins and members of the bank that share a law. The arrays of ``trained`` lead with bins."""

    bins: Array
    members: Array
    point: OperatingPoint
    trained: Trained  # it takes the user's own channels, whatever the reduction

    def store(self) -> dict[str, Any]:
        """Return the part as plain numbers and arrays."""
        point, trained = dict(vars(self.point)), dict(vars(self.trained))
        null = point.pop("null").store()
        del trained["samples"]  # a function, which the noise model gives again
        return {"bins": self.bins, "members": self.members, "point": point, "null": null, **trained}

    @classmethod
    def restore(cls, state: dict[str, Any], blueprint: Blueprint) -> "Part":
        state = state | {"samples": blueprint.model().samples}
        point = OperatingPoint(blueprint.restore(state.pop("null")), **state.pop("point"))
        return cls(state.pop("bins"), state.pop("members"), point, Trained(**state))

    def own_bins(self, X: Array) -> Array:
        return own_bins(X, self.bins, field_of(self.trained.whitener))

    def statistic(self, X: Array) -> Array:
        """Score ``(bins, samples, looks, N)`` as ``(samples, own bins, members)``, or NaN."""
        looks, null = self.own_bins(X), self.point.null
        with np.errstate(all="ignore"):
            m1, m2 = self.trained.score_present(looks, null.recipe.law)
            scored = np.abs(m1) + m2 < 1e300
        if scored.all():
            return null.rule().statistic(m1.ravel(), m2.ravel()).reshape(m1.shape).swapaxes(0, 1)
        if (lost := is_present(looks).any(axis=-1, keepdims=True) & ~scored).any():
            raise ValueError(
                f"Bin {self.bins[np.argwhere(lost)[0, 0]]} of X is over 1e150 times larger than "
                "its secondary data, and its energy overflows. Give both in the same unit."
            )
        found = np.full(m1.shape, np.nan)
        found[scored] = null.rule().statistic(m1[scored], m2[scored])
        return found.swapaxes(0, 1)


def select_bins(trained: Trained, which: Any) -> Trained:
    arrays = {name: each for name, each in vars(trained).items() if isinstance(each, np.ndarray)}
    return replace(trained, **{name: each[which] for name, each in arrays.items()})
