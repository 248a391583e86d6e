"""The level of thick clutter, for a window on one axis.

One line is a poor view of a scene. Speckle hides a shower's slopes, and a ridge or a headland that
crosses the line is compact along it. So the lines are smoothed, which also wipes out point targets,
and laid side by side. Whatever then slopes along them, or is long across them, is clutter.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..._typing import Array
from ._paths import (
    HIGHEST,
    INDEPENDENT,
    LOWEST,
    PATH,
    SUDDEN,
    UNIT,
    Paths,
    bordered,
    by_blocks,
    to_levels,
)

LINES = 3  # in a block
# The least blocks of a shower. What slopes but is shorter may be a chance clump of targets. If the
# lines are oversampled, what is narrower may be a row of targets whose main lobes touch.
_LENGTH, _WIDTH = 4, 3
# What touches a side of the frame is taken to go on outside it for so many blocks. A ship that is
# ten lines wide adds at most four, and so stays shorter than a path.
_BEYOND = 8
_LAG = 12  # lines, over which the speckle of a slow platform changes
# Taking the brightest of several lines overstates noise by about this much, so it is taken off.
_GAIN = UNIT * np.log(1.25)


def thick_level(
    frames: Array, block: int, steady: float, fence: float, index: tuple[Array, ...], floor: Array
) -> Array:
    """Return the level of clutter at some blocks, which is at least their own line's ``floor``.

    The axes of ``frames`` run along the lines, across them, and through frames. Speckle seldom
    makes a fall as deep as the ``fence``. Lines may be separate trials, with a target at one range
    in all, so what has a contrast under ``steady`` from line to line is no clutter.
    """
    # Tukey's ninther: the median of three cells of each block, and then that of three blocks.
    blocks = np.arange(-(-len(frames) // block))
    medians = _median(*_rows(frames, blocks * block, np.array([1, 3, 5]) * block // 6))
    smooth = _median(*_rows(to_levels(medians, missing=LOWEST), blocks, [-1, 0, 1]))

    # The maximum over a block's lines keeps a thin, oblique ridge in one piece.
    plane = by_blocks(np.maximum, smooth, (1, LINES))
    line, frame = np.divmod(index[1], frames.shape[2])
    long, at = floor, (index[0], line // LINES, frame)
    if frames.shape[1] > 1:
        ridges = _ridges(plane, smooth, _contrast(frames, block) < steady)
        long = np.maximum(ridges[at], floor)

    # What slopes is clutter at the level that it keeps over the size of a shower.
    along = Paths(bordered(plane.reshape(len(plane), -1), LOWEST))
    foot = np.maximum(along.opening().reshape(plane.shape)[at], long)
    fall = along.steepest_fall((at[0], at[1] * frames.shape[2] + frame), foot)
    steep = fall >= np.maximum(SUDDEN * (plane[at] - foot), fence)
    width = _WIDTH if block > INDEPENDENT else 1
    own = _opened(_opened(plane, _LENGTH).swapaxes(0, 1), width).swapaxes(0, 1)[at]
    return np.asarray(np.maximum(np.where(steep, long, np.maximum(own, long)) - _GAIN, floor))


def _ridges(plane: Array, smooth: Array, steady: Array) -> Array:
    """Return the path opening of the ``plane``, whose outermost ``smooth`` lines go on outside."""
    before, after = (smooth[:, [k]].repeat(_BEYOND, axis=1) for k in (0, -1))
    levels = np.hstack([before, plane, after])
    missing = levels == LOWEST
    levels[:, _BEYOND:-_BEYOND][steady] = LOWEST
    levels[missing] = HIGHEST  # a ridge may go on through missing cells
    return Paths(bordered(levels, LOWEST)).opening()[:, _BEYOND:-_BEYOND]


def _rows(values: Array, rows: Array, offsets: ArrayLike) -> Array:
    """Return, along a new first axis, the rows at these ``offsets`` from each of the ``rows``."""
    return np.asarray(values.take(np.add.outer(offsets, rows), 0, mode="clip"))


def _opened(levels: Array, length: int) -> Array:
    """Return the highest level that ``length`` rows in succession keep, through each row."""
    rows = np.arange(len(levels))
    kept = _rows(levels, rows, range(length)).min(axis=0)
    return np.asarray(_rows(kept, rows, range(0, -length, -1)).max(axis=0))


def _median(a: Array, b: Array, c: Array) -> Array:
    return np.asarray(np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c)))


def _contrast(frames: Array, block: int) -> Array:
    """Return ``(a - b) ** 2`` over ``(a + b) ** 2`` for cells in distant lines, within a path."""
    frames, lag = frames.astype(float), min(_LAG, frames.shape[1] // 2)
    others = np.hstack([frames[:, lag:], frames[:, -2 * lag : -lag]])
    apart, both = (
        by_blocks(np.add, np.square(op(frames, others)), (block, LINES))
        for op in (np.subtract, np.add)
    )
    return np.asarray(ndimage.uniform_filter1d(np.fmin(apart / both, 1), PATH, 1))
