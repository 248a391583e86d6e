"""The compact peaks of a map of energies.

A cell's floor is the highest level at which it is part of something long: a coast, a ridge, a
slope, or just the noise. That path opening is taken over the maxima of small blocks, which bridges
the gaps in speckle and is far cheaper. A peak must stand higher above its floor than noise does,
and higher still in rough surroundings. It must also have steep sides, which a shower has not.

Maps have the window's axes first, and a last axis of independent maps. Zero marks a missing cell.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import gammainccinv

from ..._typing import Array
from ..window import Span
from ._paths import (
    HIGHEST,
    INDEPENDENT,
    PATH,
    SUDDEN,
    UNIT,
    Paths,
    bordered,
    by_blocks,
    from_levels,
    to_levels,
)
from ._thick import thick_level

# The share of blocks in noise whose maximum is above the floor, as measured for each number of axes
# and length of path. On one axis a path cannot avoid a weak block, and on two it winds round them.
_ABOVE_FLOOR = {(1, PATH): 0.8, (1, 2 * PATH): 0.9, (2, PATH): 0.44}
_CLIFF = UNIT * np.log(16)  # 12 dB is steep from any height; untapered sidelobes just allow it
_CROWDED = 1.3  # the most by which targets in a quarter of the cells raise the floor
_BRIGHTER = 2  # surroundings whose mean is further above the floor are a nearby coast
# A thing is a steady target if it varies from line to line by less than this share of what speckle
# does. With eight channels, one of constant amplitude does so from 17 dB on.
_STEADY = 0.45
_ROUGH = 3.0  # standard deviations of a log-normal texture, which one cell in 700 exceeds
_MOST_SHARE = 0.5  # of the cells within a path's length; the longest target fills 0.45 of them
_GROUP = 4  # blocks whose surroundings are measured together
_PAIRS = np.s_[:-3], np.s_[3:]  # texture shows between cells that are three blocks apart
_POOLED = 7  # lines, which bring that measure to about 500 pairs


def block_length(span: Span) -> int:
    """Return a block's cells along an axis. A step holds about two independent ones."""
    return max(INDEPENDENT, (INDEPENDENT * span.step + 1) // 2)


def _path_length(blocks: tuple[int, ...]) -> int:
    """Return the blocks that something must fill to be a floor.

    On an oversampled line, the main lobes of a crowd can fill every block of a window, which is
    about twice as many blocks long. So there the path is longer than the window too.
    """
    return 2 * PATH if len(blocks) == 1 and blocks[0] > INDEPENDENT else PATH


class Noise(NamedTuple):
    """What is known of the energies where there is no target."""

    shape: float  # of their gamma law
    steady: float  # a contrast between lines under this is a steady target's
    fence: float  # the ratio of a rare cell to its floor
    clutter_fence: float  # the same where clutter of one dimension dominates
    floor: float  # the floor's level, less the mean level of the blocks' maxima


@lru_cache(maxsize=64)
def noise_of(blocks: tuple[int, ...], shape: float, looks: float, rate: float) -> Noise:
    """Return the fences that censor about ``rate`` of the cells in noise of this gamma ``shape``.

    Clutter is taken to fluctuate from line to line at least as much as a mean of ``looks`` powers.
    """
    shares = np.r_[_ABOVE_FLOOR[len(blocks), _path_length(blocks)], np.linspace(0.01, 0.99, 50)]
    usual = 1 - (1 - shares) ** (1 / INDEPENDENT ** len(blocks))
    # A spiky scene is hard to tell from noise of few dimensions, so there fewer cells are censored.
    shapes = shape, min(shape, 1)
    own, clutter = (gammainccinv(k, np.r_[rate * min(k / 8, 1), usual]) for k in shapes)
    floor = UNIT * np.log(own[1] / own[2:]).mean()
    return Noise(shape, _STEADY / (2 * looks + 1), own[0] / own[1], clutter[0] / clutter[1], floor)


def compact_peaks(energies: Array, blocks: tuple[int, ...], noise: Noise, lines: int) -> Array:
    """Return the map of the cells to censor. ``blocks`` are the cells of one along each axis.

    With one axis, each map is a line, and ``lines`` tells how many lie side by side in a frame.
    """
    flags, fence = np.zeros(energies.shape, bool), UNIT * np.log(noise.fence)
    peaks = to_levels(by_blocks(np.maximum, energies, blocks))
    paths = Paths(_with_border(energies, peaks, blocks), _path_length(blocks))
    floors = paths.opening()
    quiet = peaks <= floors + np.float32(max(fence - UNIT * np.log(_CROWDED), fence / 2))
    suspect, quiet = ~quiet & (peaks < HIGHEST), quiet & (peaks < HIGHEST)
    if not len((index := np.unravel_index(np.flatnonzero(suspect), suspect.shape))[0]):
        return flags
    floor, top = floors[index].astype(float), peaks[index].astype(float)

    if len(blocks) == 1:
        frames = energies.reshape(len(energies), lines, -1)
        clutter = thick_level(frames, blocks[0], noise.steady, fence, index, floor)
    else:
        steep = paths.steepest_fall(index, floor) >= np.minimum(SUDDEN * (top - floor), _CLIFF)
        clutter = np.where(steep, floor, top)
    # The quiet blocks are a steadier measure of the noise than the floor, which a crowd raises.
    # Any further excess is clutter, which may lie in one dimension and so have a longer tail.
    usual = _around(peaks * quiet, index) / _around(quiet, index) + noise.floor
    usual = np.fmin(from_levels(usual - floor), _BRIGHTER)
    excess = np.maximum(from_levels(clutter - floor) - _CROWDED * usual, 0)
    ratio = noise.fence * usual + noise.clutter_fence * excess
    texture = _log_variance(energies, quiet, index, blocks, lines) - _trigamma(noise.shape)
    passed = top - floor > UNIT * np.hypot(np.log(ratio), _ROUGH * np.sqrt(np.fmax(texture, 0)))
    if len(blocks) == 2:  # speckle or a nearby coast may fail some blocks of a ship
        passed |= _most_of_its_thing(passed, suspect)

    # A block's other cells go with its peak if they are halfway up, as a ship's speckle is.
    cells, shares = _cells_of(index, blocks, energies.shape), np.zeros(peaks.shape, np.float32)
    high = passed & (energies.take(cells) > from_levels(floor + fence / 2))
    shares[index] = high.mean(axis=0)
    flags.ravel()[cells[high & (_around(shares, index) <= _MOST_SHARE)]] = True
    return flags


def _most_of_its_thing(votes: Array, suspect: Array) -> Array:
    """Tell for each suspect block whether most of those that it is joined to have a true vote."""
    touching = np.broadcast_to([False, True, False], (3,) * suspect.ndim)  # within one map
    things = ndimage.label(suspect, touching)[0][suspect]
    return np.asarray(2 * np.bincount(things, votes) > np.bincount(things))[things]


def _with_border(energies: Array, peaks: Array, blocks: tuple[int, ...]) -> Array:
    """Return the peaks with a border, whose level is taken to go on for ever.

    Land may go on beyond an edge, so the border has the level of the outermost cells. A thing that
    ends within the first block is small either way, so it has no more than the second block's. In a
    large image land is long on the inside too, unless it fills a corner. So elsewhere the border is
    low, and a ship that the edge cuts is still compact.
    """
    padded = bordered(peaks, HIGHEST)
    for axis in range(len(blocks)):
        others = blocks[:axis] + blocks[axis + 1 :]
        own, ends, border = (each.swapaxes(0, axis) for each in (peaks, energies, padded))
        outermost = to_levels(by_blocks(np.maximum, ends[[0, -1]], (1, *others)))
        levels = np.minimum(outermost, own.take([1, len(own) - 2], 0, mode="clip"))
        if others and len(own) >= PATH:
            backward = np.minimum.accumulate(levels[:, ::-1], 1)[:, ::-1]
            levels = np.maximum(np.minimum.accumulate(levels, 1), backward)
        border[:: len(border) - 1][:, *[slice(1, -1)] * len(others)] = levels
    return padded


def _cells_of(index: tuple[Array, ...], blocks: tuple[int, ...], grid: tuple[int, ...]) -> Array:
    """Return the flat indices ``(cells, blocks)`` of some blocks; an edge repeats its cells."""
    offsets = np.indices((*blocks, 1)).reshape(len(grid), -1, 1)
    corners = np.multiply(index, np.reshape((*blocks, 1), (-1, 1)))[:, None]
    return np.asarray(np.ravel_multi_index(tuple(corners + offsets), grid, mode="clip"))


def _around(values: Array, index: tuple[Array, ...], lines: int = 1) -> Array:
    """Return the mean of a map of blocks within a path of some of them, and in nearby ``lines``.

    What lies beyond an edge counts as zero.
    """
    n_axes = values.ndim - 1
    sums = by_blocks(np.add, values.astype(np.float32), (_GROUP,) * n_axes) / _GROUP**n_axes
    box = (2 * PATH // _GROUP | 1,) * n_axes + (min(lines, _POOLED), 1)
    means = ndimage.uniform_filter(sums.reshape(*sums.shape[:-1], lines, -1), box, mode="constant")
    return np.asarray(means.reshape(sums.shape)[*(k // _GROUP for k in index[:-1]), index[-1]])


def _log_variance(
    energies: Array, quiet: Array, index: tuple[Array, ...], blocks: tuple[int, ...], lines: int
) -> Array:
    """Return the variance of the logarithm of the quiet cells around some blocks.

    For two independent cells of one level, the contrast ``((a - b) / (a + b)) ** 2`` has the mean
    ``1 / (2 * shape + 1)``. It is bounded, so a coast counts only for the few pairs that cross it.
    """
    contrasts, counts = np.zeros((2, *quiet.shape), np.float32)
    # One cell of each block is enough in an image. A line has fewer blocks, so it gives three.
    for first in range(0, blocks[0], round(blocks[0] / 3)) if len(blocks) == 1 else [0]:
        cells = energies[first:][*(slice(None, None, size) for size in blocks)].astype(float)
        counted = quiet[: len(cells)] & (cells > 0)
        for axis in range(len(blocks)):
            here, there = ((slice(None),) * axis + (each,) for each in _PAIRS)
            a, b, both = cells[here], cells[there], counted[here] & counted[there]
            counts[: len(cells)][here] += both
            contrasts[: len(cells)][here] += np.fmin(((a - b) / (a + b)) ** 2, both)
    mean = _around(contrasts, index, lines) / _around(counts, index, lines)
    return np.asarray(_trigamma((1 / mean - 1) / 2))


def _trigamma(shape: Any) -> Any:
    """Return the variance of the logarithm of a gamma variable, quickly and to 2%."""
    return 1 / shape**2 + 1 / (shape + 0.5)
