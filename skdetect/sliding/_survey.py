"""A quick look at a sample of the data: its scale, its faults, and its neighbours' correlation."""

import warnings
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._geometry._neighbours import (
    TOLERATED,
    correlation,
    decorrelating_step,
    directions,
    robust_whitener,
)
from .._typing import Array
from .._validation._arrays import precision_of, to_field
from .._validation._channels import channel_gains, check_channels
from ..detectors._problem import REGULARISED, Problem
from ..exceptions import CalibrationWarning
from ._window import Span

_GOLDEN = (5**0.5 - 1) / 2


class Sample(NamedTuple):
    """Cells spread evenly over ``X``, without the ones that are blanked or not finite."""

    X: Array
    cells: list[Array]
    rows: Array

    @classmethod
    def of(cls, X: Array, field: str) -> "Sample":
        n_cells, N = X.size // X.shape[-1], X.shape[-1]
        count = max(6000 // N, 3 * N, 256)
        spread = np.arange(count) * _GOLDEN % 1 * n_cells  # in step with no regular pattern
        chosen = np.unique(spread.astype(np.intp)) if count < n_cells else np.arange(n_cells)
        cells = np.unravel_index(chosen, X.shape[:-1])
        rows = to_field(X[cells], field)
        sound = np.isfinite(rows).all(axis=1) & rows.any(axis=1)
        return cls(X, [each[sound] for each in cells], rows[sound])

    def gains(self, centre: Array | None = None) -> Array:
        """Return gains that even out the channels, unmoved by a few strong returns."""
        if not len(self.rows):
            return np.ones(self.X.shape[-1])
        sizes = np.abs(self.rows if centre is None else self.rows - centre)
        typical = _quantile(sizes, 0.9)
        return channel_gains(np.where(typical > 0, typical, sizes.max(axis=0))[None])


class Survey:
    """What a sample tells about one problem.

    ``whitener`` is the frame's rotation times a rough whitening, so scene-wide clutter costs no
    digits. That whitening is triangular, and so in the group that the invariants ignore.
    """

    def __init__(self, sample: Sample, problem: Problem) -> None:
        self._sample, self._problem, rows = sample, problem, sample.rows
        self.centre = None
        if not problem.shape.sizes.assume_centered:
            middle = _quantile(rows.view(float), 0.5).view(rows.dtype) if len(rows) else rows.sum(0)
            self.centre, rows = middle, rows - middle
        self.frame = problem.frame(sample.gains(self.centre))
        self.whitener = self.frame.rotation @ robust_whitener(rows @ self.frame.rotation)
        self._measured: dict[tuple[int, int], float] = {}

    def check_channels(self) -> None:
        """Raise for a channel that is dead or duplicated throughout."""
        (X, _, rows), problem = self._sample, self._problem
        if problem.shape.model != REGULARISED and len(rows) > 2 * X.shape[-1]:
            check_channels(rows, problem.J, self.centre is None, precision_of(X))

    def correlation(self, axis: int, lag: int) -> float:
        """Return the correlation of cells ``lag`` apart, outside the interference."""
        if (axis, lag) not in self._measured:
            X, cells, _ = self._sample
            inside = cells[axis] + lag < X.shape[axis]
            moved = tuple(each[inside] + lag * (k == axis) for k, each in enumerate(cells))
            others = self._directions(to_field(X[moved], self._problem.shape.sizes.field))
            self._measured[axis, lag] = correlation(self._anchors[inside], others)
        return self._measured[axis, lag]

    @cached_property
    def _anchors(self) -> Array:
        return self._directions(self._sample.rows)

    def _directions(self, rows: Array) -> Array:
        with np.errstate(all="ignore"):
            if self.centre is not None:
                rows = (rows - self.centre) * rows.any(axis=1, keepdims=True)
            return directions(rows @ self.whitener)


def _quantile(sample: Array, level: float) -> Array:
    """Return a rough quantile of each column, from at most 128 rows."""
    rows = np.sort(sample[:: 1 + len(sample) // 128], axis=0)
    return rows[int(level * len(rows))]


def suggest_steps(
    survey: Survey, spans: tuple[Span, ...], shape: tuple[int, ...]
) -> list[int | None]:
    """Return the least step that decorrelates each axis, or None where no step that fits does."""
    return [
        decorrelating_step(
            partial(survey.correlation, span.axis), span.largest_step(shape[span.axis])
        )
        if span.reach
        else 1
        for span in spans
    ]


def warn_if_correlated(survey: Survey, spans: tuple[Span, ...], shape: tuple[int, ...]) -> None:
    """Warn, with the step to use, if the cells that the window takes are correlated."""
    span = max((s for s in spans if s.reach), key=lambda s: survey.correlation(s.axis, s.step))
    if (strength := survey.correlation(span.axis, span.step)) < TOLERATED:
        return
    steps = suggest_steps(survey, spans, shape)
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
