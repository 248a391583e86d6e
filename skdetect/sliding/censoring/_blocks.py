"""Filters on maps of small blocks of cells.

A map's first axis runs along the window. Its second is the window's other axis, or for a window on
one axis it runs across the lines. The third holds independent maps.
"""

from functools import reduce
from math import prod

import numpy as np
from scipy import ndimage

from ..._typing import Array
from ..window import Span

Block = tuple[int, int]  # the cells along the first two axes

INDEPENDENT = 3  # cells along a block, however far the data is oversampled
# The blocks in the longest path. With blocks of three cells, anything up to 34 cells long is
# compact, and nothing beyond 36 is. Longer paths would take more bands of clutter for targets.
PATH = 13
GROUP = 4  # blocks that share a local mean, which saves most of its cost
_NEAR = 7  # groups in a local mean, which so reaches a path's length to each side
_UNIT, _HIGHEST = 40, 32767  # paths are twice as quick on 16-bit integers, in steps of 0.1 dB


def block_length(span: Span) -> int:
    """Return a block's cells along an axis. A step holds about two independent ones."""
    return max(INDEPENDENT, (INDEPENDENT * span.step + 1) // 2)


def path_length(block: Block) -> int:
    """Return the blocks that something must fill along the window to be a floor.

    On an oversampled line, the main lobes of a crowd can fill every block of a window, which is
    about twice as many blocks long. So there the path is longer than the window too.
    """
    return 2 * PATH if block[0] > INDEPENDENT and block[1] == 1 else PATH


def to_levels(energies: Array) -> Array:
    """Return natural logarithms. A missing cell has no energy, so its level is minus infinity."""
    return np.asarray(np.log(energies), np.float32)


def by_blocks(combine: np.ufunc, values: Array, block: Block) -> Array:
    """Return the maximum or the sum of each block; the last along an axis may be smaller."""
    for axis, size in enumerate(block):
        values = values.swapaxes(0, axis)
        totals = values[::size].copy(order="K")
        for others in (values[k::size] for k in range(1, size)):
            combine(totals[: len(others)], others, out=totals[: len(others)])
        values = totals.swapaxes(0, axis)
    return values


def to_cells(values: Array, block: Block, shape: tuple[int, ...]) -> Array:
    """Return the map of this ``shape`` in which each cell has its block's value."""
    return values.repeat(block[1], 1)[:, : shape[1]].repeat(block[0], 0)[: shape[0]]


def triples(values: Array, axis: int, size: int) -> list[Array]:
    """Return three cells that are spread over each block of this ``size``."""
    starts = np.arange(0, values.shape[axis], size)
    return [values.take(starts + k * size // 6, axis, mode="clip") for k in (1, 3, 5)]


def neighbours(values: Array, axis: int) -> list[Array]:
    """Return the maps of the block before each one, itself, and the next. An end is repeated."""
    values = values.swapaxes(0, axis)
    padded = np.concatenate([values[:1], values, values[-1:]])
    return [padded[k : k + len(values)].swapaxes(0, axis) for k in range(3)]


def median(a: Array, b: Array, c: Array) -> Array:
    return np.asarray(np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c)))


def dilated(values: Array, *axes: int) -> Array:
    """Return the highest of each block and its neighbours along some axes."""
    return reduce(lambda each, axis: reduce(np.maximum, neighbours(each, axis)), axes, values)


def local_mean(
    values: Array, counted: Array | None, image: bool, lines: int = _NEAR, zeros: float = 1e-6
) -> Array:
    """Return the mean of the ``counted`` blocks near each one, together with so many ``zeros``.

    Unless the map is an ``image``, it reaches over so many ``lines``. If no blocks are named, all
    count, and those beyond an edge are zero.
    """
    group, box = (GROUP, GROUP if image else 1), (_NEAR, _NEAR if image else lines, 1)

    def total(each: Array) -> Array:
        sums = by_blocks(np.add, np.asarray(each, np.float32), group)
        return np.asarray(prod(box) * ndimage.uniform_filter(sums, box, mode="constant"))

    if counted is None:
        means = total(values) / prod(group + box)
    else:
        means = total(np.where(counted, values, np.float32(0))) / (total(counted) + zeros)
    return to_cells(means, group, values.shape)


def path_opening(levels: Array, lengths: tuple[int, ...]) -> Array:
    """Return the highest level at which each block is part of something long.

    That is the path opening of Heijmans, Buckley and Talbot (Journal of Mathematical Imaging and
    Vision, 2005). A path has one of the ``lengths`` along the first axis or the second, or crosses
    the whole map. If two are given, it may move one block sideways at each step. A missing block,
    whose level is minus infinity, may hide more of the same and so ends no path.
    """
    padded = np.full(np.add(levels.shape, (2, 2, 0)), -_HIGHEST, np.int16)
    padded[1:-1, 1:-1] = np.where(levels == -np.inf, _HIGHEST, _UNIT * levels).clip(max=_HIGHEST)
    flat, strides = padded.ravel(), [padded[0].size, padded[0, 0].size][: len(lengths)]
    first, last = sum(strides), flat.size - sum(strides)

    def extended(kept: Array, step: int) -> Array:
        """Turn the levels that paths keep from each block on into those of paths one longer."""
        moves = [step] + [step + side for k in strides if k != abs(step) for side in (k, -k)]
        onward = reduce(np.maximum, (kept[first + move : last + move] for move in moves))
        longer = np.empty_like(flat)
        longer[:first] = longer[last:] = -_HIGHEST
        np.minimum(flat[first:last], onward, out=longer[first:last])
        return longer

    opening = np.full_like(flat, -_HIGHEST)
    for stride, length, size in zip(strides, lengths, levels.shape, strict=False):
        ahead, behind = [flat], flat
        while len(ahead) < min(length, size):
            ahead.append(extended(ahead[-1], stride))
        while ahead:
            np.maximum(opening, np.minimum(ahead.pop(), behind), out=opening)
            behind = extended(behind, -stride) if ahead else behind
    return opening.reshape(padded.shape)[1:-1, 1:-1] / np.float32(_UNIT)
