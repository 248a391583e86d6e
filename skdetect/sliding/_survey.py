"""A quick look at a sample of the data: its scale, its faults, and its neighbours' correlation."""

import warnings
from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np

from .._geometry._factors import invert, triangular
from .._geometry._neighbours import (
    TOLERATED,
    correlation,
    decorrelating_step,
    directions,
    robust_whitener,
)
from .._geometry._whitening import Frame
from .._typing import Array
from .._validation._arrays import precision_of, to_field
from .._validation._channels import channel_gains, check_channels
from ..detectors._problem import REGULARISED, Problem
from ..exceptions import CalibrationWarning
from ._window import Span

Correlation = Callable[[int, int], float]  # (axis, lag) -> the correlation of cells that far apart


class Survey:
    """A fixed sample of cells, without the ones that are blanked or not finite."""

    def __init__(self, X: Array, field: str) -> None:
        self._X, self._field = X, field
        self._frame: Frame | None = None
        n_cells, N = X.size // X.shape[-1], X.shape[-1]
        count = min(max(6000 // N, 3 * N, 256), n_cells)
        chosen = np.sort(np.random.default_rng(0).choice(n_cells, count, replace=False))
        cells = np.unravel_index(chosen, X.shape[:-1])
        sample = to_field(X[cells], field)
        sound = np.isfinite(sample).all(axis=1) & sample.any(axis=1)
        self._cells, self.sample = [each[sound] for each in cells], sample[sound]

    @cached_property
    def centre(self) -> Array:
        """The median of each channel."""
        if not len(self.sample):
            return np.zeros(self._X.shape[-1], self.sample.dtype)
        return _quantile(self.sample.view(float), 0.5).view(self.sample.dtype)

    def gains(self, assume_centered: bool) -> Array:
        """Return gains that even out the channels, unmoved by a few strong returns."""
        if not len(self.sample):
            return np.ones(self._X.shape[-1])
        sizes = np.abs(self.sample if assume_centered else self.sample - self.centre)
        typical = _quantile(sizes, 0.9)
        return channel_gains(np.where(typical > 0, typical, sizes.max(axis=0))[None])

    def frame(self, problem: Problem) -> Frame:
        """Return the problem's frame under the sample's gains. A survey serves one problem."""
        if self._frame is None:
            self._frame = problem.frame(self.gains(problem.shape.sizes.assume_centered))
        return self._frame

    def prewhiten(self, rotation: Array, centre: Array | None) -> Array:
        """Fold a rough whitening into the rotation, so that scene-wide clutter costs no digits.

        It is triangular, which makes it a member of the group that the invariants ignore.
        """
        rotated = (self.sample if centre is None else self.sample - centre) @ rotation
        if len(rotated) < 2 * rotated.shape[1]:
            return rotation
        factor = triangular(directions(rotated[:: 1 + len(rotated) // (8 * rotated.shape[1])]))
        inverse = invert(factor, np.array(1e-9))
        return rotation if np.isnan(inverse).any() else rotation @ inverse

    def check_channels(self, problem: Problem) -> None:
        """Raise for a channel that is dead or duplicated throughout."""
        if problem.shape.model != REGULARISED and len(self.sample) > 2 * self._X.shape[-1]:
            centred = problem.shape.sizes.assume_centered
            check_channels(self.sample, problem.J, centred, precision_of(self._X))

    def correlation(self, problem: Problem) -> Correlation:
        """Prepare to measure correlation where the detector looks: outside the interference."""
        centre = 0 if problem.shape.sizes.assume_centered else self.centre
        rotation = self.frame(problem).rotation
        rotated = (self.sample - centre) @ rotation
        if len(rotated) <= 2 * rotated.shape[1]:
            return lambda axis, lag: 0.0
        whitener = robust_whitener(rotated)
        anchors, whitener = directions(rotated @ whitener), rotation @ whitener

        def at_lag(axis: int, lag: int) -> float:
            inside = self._cells[axis] + lag < self._X.shape[axis]
            cells = tuple(each[inside] + lag * (k == axis) for k, each in enumerate(self._cells))
            rows = to_field(self._X[cells], self._field)
            with np.errstate(all="ignore"):
                others = directions((rows - centre) @ whitener) * rows.any(axis=1, keepdims=True)
            return correlation(anchors[inside], others)

        return cache(at_lag)


def _quantile(sample: Array, level: float) -> Array:
    """Return a rough quantile of each column, from at most 128 rows."""
    rows = np.sort(sample[:: 1 + len(sample) // 128], axis=0)
    return rows[int(level * len(rows))]


def suggest_steps(
    measure: Correlation, spans: tuple[Span, ...], shape: tuple[int, ...]
) -> list[int | None]:
    """Return the least step that decorrelates each axis, or None where no step that fits does."""
    return [
        decorrelating_step(partial(measure, span.axis), span.largest_step(shape[span.axis]))
        if span.reach
        else 1
        for span in spans
    ]


def warn_if_correlated(
    measure: Correlation, spans: tuple[Span, ...], shape: tuple[int, ...]
) -> None:
    """Warn, with the step to use, if the cells that the window takes are correlated."""
    span = max((s for s in spans if s.reach), key=lambda s: measure(s.axis, s.step))
    if (strength := measure(span.axis, span.step)) < TOLERATED:
        return
    steps = suggest_steps(measure, spans, shape)
    cure = f"Use step={steps[0] if len(steps) == 1 else tuple(steps)}, or step='auto'."
    if None in steps:
        cure = (
            "No step that fits the data removes it. If the cells share a mean, use "
            "assume_centered=False; otherwise treat the p-values as a ranking only."
        )
    warnings.warn(
        f"Training cells along axis {span.axis} are correlated with their neighbours "
        f"({strength:.2f}), so false alarms may far exceed pfa. {cure}",
        CalibrationWarning,
        stacklevel=3,
    )
