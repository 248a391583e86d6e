"""A small sample of a large array, and the rough gains, mean and whitening that it gives.

The faster routes work in these coordinates to keep their digits, and the survey looks for faults
in them. No statistic depends on the sample but for its rounding.
"""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._numerics import column_gains, energy, invert, quick_factor, triangular
from .._typing import Array
from .._validation import Data, to_field
from ._problem import Problem
from ._trained import Trained
from ._whitening import Whitening

_GOLDEN = (5**0.5 - 1) / 2  # steps of the golden ratio fall into no period of the data


@lru_cache(maxsize=64)
def spread(total: int, count: int) -> Array:
    """Return about ``count`` indices below ``total``, in step with no regular pattern."""
    indices = np.arange(min(count, total))
    if count < total:
        indices = np.unique((indices * _GOLDEN % 1 * total).astype(np.intp))
    indices.flags.writeable = False
    return indices


class Sketch:
    """Data in memory, with channels last. Each property is worked out once, when first read."""

    problem: Problem
    trained: Trained | None = None  # on all the rows, by a fit

    def __init__(self, data: Data, field: str) -> None:
        self.data, self.values, self.field = data, data.values, field
        self.memo: dict[Any, Any] = {}

    def take(self, count: int) -> Array:
        """Return about ``count`` snapshots from all over the data, missing ones among them."""
        X = self.values
        chosen = spread(X.size // X.shape[-1], count)
        if X.flags.c_contiguous:
            return to_field(X.reshape(-1, X.shape[-1]).take(chosen, axis=0), self.field)
        return to_field(X[np.unravel_index(chosen, X.shape[:-1])], self.field)

    def extremes(self) -> tuple[float, float]:
        """Return the least and the greatest real part in the first channel, leaving out NaN."""
        if "extremes" not in self.memo:
            values = self.values[..., 0].real
            self.memo["extremes"] = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
        return self.memo["extremes"]

    @cached_property
    def sample(self) -> Array:
        N = self.values.shape[-1]
        return self.take(max(6000 // N, 3 * N, 256))

    @cached_property
    def rows(self) -> Array:
        """The snapshots of the sample that are finite and not zero."""
        return _sound(self.sample)

    @cached_property
    def few(self) -> Array:
        """A smaller sample like `rows`, whose size does not grow with the channels."""
        few = _sound(self.take(128))
        return few if len(few) >= min(32, self.values[..., 0].size) else self.rows

    def gains(self, centre: Array | None = None) -> Array:
        """Return gains that even out the channels, unmoved by a few strong returns."""
        if not len(self.few):
            return np.ones(self.values.shape[-1])
        if (key := ("gains", centre is None or centre.tobytes())) not in self.memo:
            sizes = np.sort(np.abs(self.few if centre is None else self.few - centre), axis=0)
            typical = sizes[int(0.9 * len(sizes))]
            self.memo[key] = column_gains(np.where(typical > 0, typical, sizes[-1])[None])
        return self.memo[key]

    @cached_property
    def centre(self) -> Array | None:
        """The mean of the most central snapshots, or None if the problem has no mean."""
        if self.problem.sizes.assume_centered:
            return None
        if not len(self.few):
            return self.few.sum(axis=0)
        # The channels' medians lie outside strong clutter's subspace, and a mean lies within it.
        rest = self.few - (middle := median(self.few))
        distance = (np.abs(rest) * self.gains(middle)).max(axis=1)
        return middle + rest[np.argsort(distance)[: (len(rest) + 1) // 2]].mean(axis=0)

    @cached_property
    def whitening(self) -> Whitening:
        return self.problem.whitening(self.gains(self.centre))

    @cached_property
    def whitener(self) -> Array:
        """The problem's rotation times a rough whitening, so scene-wide clutter costs no digits.

        That whitening is triangular, and so in the group that the invariants ignore. It weighs all
        snapshots alike, so that a few targets do not dominate.
        """
        if self.trained is not None:
            return self.trained.whitener
        rotation = self.whitening.rotation
        n = rotation.shape[1]
        rows = self.rows[:: 1 + len(self.rows) // max(16 * n, 256)]
        if len(rows) < 2 * n:
            return rotation
        unit = directions((rows if self.centre is None else rows - self.centre) @ rotation)
        # Rounding errors must not be raised to the level of noise, where they would pass for it.
        floor = max(1e-9, self.data.precision * np.sqrt(len(rows) / n))
        if (quick := quick_factor(unit)) and floor * np.linalg.norm(quick[1]) < 1:
            return rotation @ quick[1]
        inverse = invert(triangular(unit), np.array(floor))
        return rotation if np.isnan(inverse).any() else rotation @ inverse


def _sound(rows: Array) -> Array:
    if rows[:, 0].all() and np.isfinite(rows).all():
        return rows
    return rows[np.isfinite(rows).all(axis=1) & rows.any(axis=1)]


def median(rows: Array) -> Array:
    """Return the middle value along the last axis but one, for real and imaginary parts alike."""
    middle = rows.shape[-2] // 2
    parts = np.partition(np.ascontiguousarray(rows).view(float), middle, axis=-2)
    return parts[..., middle, :].view(rows.dtype)


def directions(Y: Array) -> Array:
    """Scale snapshots to unit length; one that is zero or not finite becomes zero."""
    with np.errstate(invalid="ignore", over="ignore"):
        length = np.sqrt(energy(Y))[:, None]
    sound = np.isfinite(length) & (length > 0)
    return Y / length if sound.all() else np.where(sound, Y, 0) / np.where(sound, length, 1)
