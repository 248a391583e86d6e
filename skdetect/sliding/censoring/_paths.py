"""The path opening: the highest level at which each block of a map is part of something long.

It is that of Heijmans, Buckley and Talbot (Journal of Mathematical Imaging and Vision, 2005). Maps
have one or two axes, and a last axis of independent maps.
"""

from functools import reduce
from itertools import pairwise

import numpy as np

from ..._typing import Array

INDEPENDENT = 3  # cells along a block, however far the data is oversampled
# The blocks in the longest path. With blocks of three cells, anything up to 34 cells long is
# compact, and nothing beyond 36 is. Longer paths would take more bands of clutter for targets.
PATH = 13
# The share of its height that a target loses within a block on each side, and a shower seldom does.
SUDDEN = 0.6

UNIT = 64  # levels are logarithms in these parts of a neper, as 16-bit integers, which are quick
LOWEST, HIGHEST = -32767, 32767


def to_levels(energies: Array, missing: int = HIGHEST) -> Array:
    """Return levels. Zeros are missing, and by default high: they may hide more of the same."""
    levels = UNIT * np.log(energies, dtype=np.result_type(energies, np.float32))
    levels = levels.clip(LOWEST, HIGHEST - 1).astype(np.int16, order="C")
    levels[energies == 0] = missing
    return levels


def from_levels(levels: Array) -> Array:
    return np.exp(levels / UNIT)


def by_blocks(combine: np.ufunc, values: Array, blocks: tuple[int, ...]) -> Array:
    """Return the maximum or the sum of each block; the last along an axis may be smaller."""
    for axis, size in enumerate(blocks):
        values = values.swapaxes(0, axis)
        totals = values[::size].copy(order="K")
        for others in (values[k::size] for k in range(1, size)):
            combine(totals[: len(others)], others, out=totals[: len(others)])
        values = totals.swapaxes(0, axis)
    return values


def bordered(levels: Array, level: int) -> Array:
    """Return maps with a border of one block. It is several times quicker than `numpy.pad`."""
    padded = np.full([*np.add(levels.shape[:-1], 2), levels.shape[-1]], level, levels.dtype)
    padded[*[slice(1, -1)] * (levels.ndim - 1)] = levels
    return padded


class Paths:
    """The highest level that a path of each length can keep, from each block in each direction.

    A path advances along one axis, and may move one block sideways at each step. One that reaches
    the border of the ``padded`` levels ends there.
    """

    def __init__(self, padded: Array, length: int = PATH) -> None:
        self._shape, n_axes = padded.shape, padded.ndim - 1
        flat, strides = padded.ravel(), [k // 2 for k in padded.strides[:-1]]
        first, last = sum(strides), flat.size - sum(strides)
        self._best = np.empty((n_axes, 2, length, flat.size), np.int16)  # by direction and length
        self._best[..., :first], self._best[..., last:] = flat[:first], flat[last:]
        self._best[:, :, 0] = flat
        sides = np.s_[..., :: padded.shape[-2] - 1, :]  # where the flat rows run into each other
        for stride, both in zip(strides, self._best, strict=True):
            sideways = [0, *(sign * k for k in strides if k != stride for sign in (1, -1))]
            for step, best in zip((stride, -stride), both, strict=True):
                for shorter, longer in pairwise(best):
                    onward = (shorter[first + step + k : last + step + k] for k in sideways)
                    np.minimum(flat[first:last], reduce(np.maximum, onward), out=longer[first:last])
                    longer.reshape(padded.shape)[sides] = padded[sides]

    def opening(self) -> Array:
        """Return the map of the highest level that a longest path through each block keeps."""
        both = (
            np.minimum(*pair)
            for on, back in self._best
            for pair in zip(on, back[::-1], strict=True)
        )
        inside = [slice(1, -1)] * (len(self._shape) - 1)
        return reduce(np.maximum, both).reshape(self._shape)[*inside]

    def steepest_fall(self, index: tuple[Array, ...], floor: Array) -> Array:
        """Return the most that the opening of some blocks falls as their paths grow by two.

        A fall below the ``floor`` does not count.
        """
        flat = np.ravel_multi_index((*(k + 1 for k in index[:-1]), index[-1]), self._shape)
        on, back = self._best.take(flat, axis=-1).swapaxes(0, 1)
        # The paths ahead of each block, joined to those behind it in every way that has one length.
        joined = np.full_like(on, LOWEST)
        for k in range(length := on.shape[1]):
            both = np.minimum(on[:, k, None], back[:, : length - k])
            np.maximum(joined[:, k:], both, out=joined[:, k:])
        openings = np.maximum(joined.max(axis=0), floor)
        return np.max(openings[:-2] - openings[2:], axis=0)
