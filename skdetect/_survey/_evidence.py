"""What the findings look at: a sample of the data, and what follows from it, each made once."""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._models import Problem, Trained, Whitening
from .._numerics import column_gains, energy, invert, triangular
from .._typing import Array
from .._validation import Data, to_field

_GOLDEN = (5**0.5 - 1) / 2


class Stride(NamedTuple):
    """An axis along which cells train together, every ``step``-th; ``largest`` would still fit."""

    axis: int
    step: int
    largest: int


class Evidence:
    """Data in memory, with channels last. ``whole`` takes all its rows for the sample."""

    problem: Problem
    strides: tuple[Stride, ...]
    trained: Trained | None  # on all the rows, if the caller has done that

    def __init__(self, data: Data, field: str, whole: bool = False) -> None:
        self.data, self.values, self.field, self._whole = data, data.values, field, whole

    def given(
        self, problem: Problem, strides: tuple[Stride, ...] = (), trained: Trained | None = None
    ) -> "Evidence":
        """Return the evidence for one detection problem."""
        posed = copy(self)
        posed.problem, posed.strides, posed.trained = problem, strides, trained
        return posed

    @cached_property
    def sample(self) -> tuple[list[Array], Array]:
        """Cells spread evenly over the data and their snapshots, but none zero or not finite."""
        X = self.values
        n_cells, N = X.size // X.shape[-1], X.shape[-1]
        count = max(6000 // N, 3 * N, 256)
        spread = np.arange(count) * _GOLDEN % 1 * n_cells  # in step with no regular pattern
        chosen = np.unique(spread.astype(np.intp)) if count < n_cells else np.arange(n_cells)
        cells = np.unravel_index(chosen, X.shape[:-1])
        rows = to_field(X[cells], self.field)
        sound = np.isfinite(rows).all(axis=1) & rows.any(axis=1)
        return [each[sound] for each in cells], rows[sound]

    @property
    def rows(self) -> Array:
        return to_field(self.values, self.field) if self._whole else self.sample[1]

    def gains(self, centre: Array | None = None) -> Array:
        """Return gains that even out the channels, unmoved by a few strong returns."""
        if not len(self.rows):
            return np.ones(self.values.shape[-1])
        sizes = np.abs(self.rows if centre is None else self.rows - centre)
        typical = _quantile(sizes, 0.9)
        return column_gains(np.where(typical > 0, typical, sizes.max(axis=0))[None])

    @cached_property
    def centre(self) -> Array | None:
        """A rough mean, or None if the problem has none."""
        rows = self.rows
        if self.problem.sizes.assume_centered:
            return None
        return _quantile(rows.view(float), 0.5).view(rows.dtype) if len(rows) else rows.sum(0)

    @cached_property
    def whitening(self) -> Whitening:
        return self.problem.whitening(self.gains(self.centre))

    @cached_property
    def free(self) -> Array:
        """The sample's snapshots, with the interference projected out."""
        return self.rows @ self.whitening.rotation

    @cached_property
    def whitener(self) -> Array:
        """The problem's rotation times a rough whitening, so scene-wide clutter costs no digits.

        That whitening is triangular, and so in the group that the invariants ignore.
        """
        rows, rotation = self.rows, self.whitening.rotation
        return rotation @ robust_whitener(
            (rows if self.centre is None else rows - self.centre) @ rotation
        )


def _quantile(sample: Array, level: float) -> Array:
    """Return a rough quantile of each column, from at most 128 rows."""
    rows = np.sort(sample[:: 1 + len(sample) // 128], axis=0)
    return rows[int(level * len(rows))]


def directions(Y: Array) -> Array:
    """Scale snapshots to unit length; one that is zero or not finite becomes zero."""
    with np.errstate(invalid="ignore", over="ignore"):
        length = np.sqrt(energy(Y))[:, None]
    sound = np.isfinite(length) & (length > 0)
    return np.where(sound, Y, 0) / np.where(sound, length, 1)


def robust_whitener(Y: Array) -> Array:
    """Whiten by the snapshots' directions, so that neither clutter nor a few targets dominate.

    The result is upper triangular, and the identity if the snapshots cannot determine it.
    """
    n = Y.shape[1]
    if len(Y) < 2 * n:
        return np.eye(n)
    inverse = invert(triangular(directions(Y[:: 1 + len(Y) // max(16 * n, 256)])), np.array(1e-9))
    return np.eye(n) if np.isnan(inverse).any() else inverse
