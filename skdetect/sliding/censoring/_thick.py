"""The level of thick clutter, for a window on one axis.

One line is a poor view of a scene. Speckle hides a shower's slopes, and a ridge or a headland that
crosses the line is compact along it. So the lines are smoothed, which also wipes out point targets,
and laid side by side. Whatever is then long or sloping is clutter. So is what reaches two blocks in
from a side of the frame, since it may go on beyond it.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..._typing import Array
from ._paths import LOWEST, PATH, SUDDEN, UNIT, Paths, by_blocks, to_levels

LINES = 3  # in a block
_SHOWER = 4  # blocks; a thing that slopes but is shorter may be a chance clump of targets
_GAIN = UNIT * np.log(1.25)  # what paths gain in noise by their choice among the lines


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
    padded = np.full(np.add(plane.shape, (2, 2, 0)), LOWEST, plane.dtype)
    if frames.shape[1] > 1:
        plane[_contrast(frames, block) < steady] = LOWEST
        padded[1:-1, [0, -1]] = np.minimum(plane[:, [0, -1]], plane[:, [1, -2]])
    padded[1:-1, 1:-1] = plane
    line, frame = np.divmod(index[1], frames.shape[2])
    paths, at = Paths(padded), (index[0], line // LINES, frame)
    long = np.maximum(paths.opening()[at], floor)
    steep = paths.steepest_fall(at, floor) >= np.maximum(SUDDEN * (plane[at] - long), fence)

    # What slopes is clutter at the level that its own line keeps over the length of a shower.
    kept = _rows(smooth, blocks, range(_SHOWER)).min(axis=0)
    own = _rows(kept, blocks, range(0, -_SHOWER, -1)).max(axis=0)[index[0], line, frame]
    sloping = ~steep & (plane[at] > LOWEST)
    return np.asarray(np.maximum(np.where(sloping, np.maximum(own, long), long) - _GAIN, floor))


def _rows(values: Array, rows: Array, offsets: ArrayLike) -> Array:
    """Return, along a new first axis, the rows at these ``offsets`` from each of the ``rows``."""
    return np.asarray(values.take(np.add.outer(offsets, rows), 0, mode="clip"))


def _median(a: Array, b: Array, c: Array) -> Array:
    return np.asarray(np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c)))


def _contrast(frames: Array, block: int) -> Array:
    """Return ``(a - b) ** 2`` over ``(a + b) ** 2`` for cells two lines apart, within a path."""
    others = np.roll(frames := frames.astype(float), 2, axis=1)
    apart, both = (
        by_blocks(np.add, np.square(op(frames, others)), (block, LINES))
        for op in (np.subtract, np.add)
    )
    return np.asarray(ndimage.uniform_filter1d(np.fmin(apart / both, 1), 2 * PATH - 1, 1))
