"""Bright patches that are too short to be a floor: ships, or showers and pieces of ridges.

A median filter wipes out point targets and leaves the patches. One that is slender, or has steep
sides all round, is a target. Any other is clutter, and its cells must stand out from that.

A window on one axis sees little of a patch, so its lines are laid side by side. They may be pings,
with a target at one range in all. So what is too even for speckle is a target, whatever its shape.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._typing import Array
from ._blocks import (
    INDEPENDENT,
    PATH,
    Block,
    by_blocks,
    dilated,
    local_mean,
    median,
    neighbours,
    path_length,
    path_opening,
    to_cells,
    to_levels,
    triples,
)
from ._noise import GAP, Noise

LINES = 3  # in a block of the plane that the lines of a window on one axis make
_SLENDER = 15  # cells across: a ship of ten, with soft edges. Most showers are wider.
_FAINT_TOP = 3  # times the foot's height; below it, a slender patch may be the top of a shower
# In dB, a steep patch's rim is nearly as high as the rest of it, and a shower's about half as high.
# A rim of 11 dB is steep whatever the rest, which allows for a strong target's sidelobes.
_RIM, _CLIFF = 0.67, 2.5
_LARGEST = 72  # blocks; a soft ship of 30 x 10 cells covers 60, and more would starve the middle
_TOUCHING = np.broadcast_to([False, True, False], (3, 3, 3))  # diagonals too, within one map


class Surroundings(NamedTuple):
    """The maps that tell what each block stands out from."""

    peaks: Array
    level: Array  # of the usual peak on its floor
    roughness: Array  # the spread of the cells on that floor, over that of noise
    fence: Array  # the height above the level that they seldom reach


def judge_patches(
    energies: Array, block: Block, noise: Noise, around: Surroundings
) -> tuple[Array, Array]:
    """Return the map of ships, and the most by which clutter multiplies the energy near a block."""
    body, level, image = _medians(energies, block) + noise.peak, around.level, block[1] > 1
    if image:
        ground, ships = level, _ships(body - level, noise.fence / 2, around.fence, block)
    else:  # these medians are of fewer cells, so a patch must be higher to count
        foot = (noise.fence + noise.peak) / 2
        body = np.where(_steady(body, foot, block, noise, around), level, body)
        plane, least = _side_by_side(body), _side_by_side(around.fence) + noise.peak
        ground = path_opening(plane, (path_length(block), PATH))
        ships = _ships(plane - ground, foot, least, block)
        ground, ships = (to_cells(each[:, 1:], (1, LINES), body.shape) for each in (ground, ships))
    ground = np.minimum(ground, body)
    # Smoothing leaves a shower, but not a chance clump of point targets. A thin ridge is ground.
    ratios = median(*neighbours(np.exp(np.where(ships, ground, body) - level), 1))
    ratios = np.fmax(sum(neighbours(ratios, 0)) / 3, np.exp(ground - level))
    ratios = dilated(ratios, *range(1 + image))
    if not image:  # clutter at the end of a line may rise steeply within its last block
        ratios[[0, -1]] **= 2
    return ships, ratios


def _medians(energies: Array, block: Block) -> Array:
    """Return the level that most of a block's cells reach; in a line, those of a neighbour too."""

    def of_blocks(values: Array, axis: int) -> Array:
        a, b, c = triples(values, axis, block[axis])
        middle = median(a, b, c)  # is zero if two are missing, which must not make a hole
        return middle if middle.all() else np.where(middle > 0, middle, a + b + c)

    medians = of_blocks(energies, 0)
    if block[1] > 1:
        return to_levels(of_blocks(medians, 1))
    before, own, after = neighbours(to_levels(medians), 0)
    return np.asarray(np.minimum(own, np.maximum(before, after)))


def _side_by_side(levels: Array) -> Array:
    """Return the plane of the lines, between the outermost two, which show what reaches a side.

    A block has the highest level of its lines, so that a thin, oblique ridge stays in one piece.
    """
    return np.hstack([levels[:, :1], by_blocks(np.maximum, levels, (1, LINES)), levels[:, -1:]])


def _ships(heights: Array, foot: float, least: Array, block: Block) -> Array:
    """Return the map of the patches above a ``foot`` that are slender or steep.

    Along both axes, a steep one has its ``least`` height at the rim, and a slender one a block
    further in. Land may go on beyond an edge. In an image it is then long on the inside too, unless
    it fills a corner. Lines are often too few to show that, so there no patch at an edge is a ship.
    """
    raised = heights > foot
    labels, count = ndimage.label(raised, _TOUCHING)
    where = np.flatnonzero(raised)
    own, rims = labels.take(where), [dilated(~raised, axis).take(where) for axis in (0, 1)]
    sizes, *lengths = (np.bincount(own, each, count + 1) for each in (None, *rims))

    def mean(values: Array) -> Array:
        return np.bincount(own, values.take(where), count + 1) / sizes

    def on_rim(*maps: Array) -> Array:
        """Return the lower of a patch's means over its rims along the two axes."""
        values = (each.take(where) * rim for each, rim in zip(maps, rims, strict=True))
        sums = (np.bincount(own, each, count + 1) for each in values)
        return np.asarray(np.fmin(*map(np.divide, sums, lengths)))

    least = np.minimum(mean(least), _CLIFF)
    steep = on_rim(heights, heights) >= np.clip(_RIM * mean(heights), least, _CLIFF)
    slender = 2 * max(block) * sizes <= _SLENDER * np.maximum(*lengths)
    inside = on_rim(dilated(heights, 0), dilated(heights, 1))
    slender &= inside >= np.maximum(least, _FAINT_TOP * foot)
    ships = (steep | slender) & (sizes <= _LARGEST)
    at_edges = np.intersect1d if block[1] > 1 else np.union1d
    ships[at_edges(labels[[0, -1]], labels[:, [0, -1]])] = False
    return np.asarray(ships.take(labels))


def _steady(body: Array, foot: float, block: Block, noise: Noise, around: Surroundings) -> Array:
    """Return the map of the patches in lines that are main lobes, or too even to be speckle."""
    peaks, level, roughness, fence = around
    raised, heights = body - level > foot, peaks - level
    lobes = dilated(peaks > dilated(body, 0) + fence + np.log(noise.tail), 0)
    lobes[:2] = lobes[-2:] = False  # there it may be the near end of a falling floor
    pairs = raised & ~lobes & neighbours(raised & ~lobes, 0)[2]
    pairs[-1] = False
    gaps = np.abs(neighbours(peaks, 0)[2] - peaks) / (GAP * noise.peak_deviation)
    # Noise makes a constant echo vary by sqrt(2 / SNR) of what speckle does, and half as much again
    # is allowed. Tapered targets add the straddling of their main lobes. At 0.7 speckle would pass.
    ripple = 0.35 if block[0] > INDEPENDENT else 0.07
    allowed = np.minimum(ripple + 1.5 * np.sqrt(2 * np.exp(-noise.peak - heights)), 0.7)
    # A patch of two or three blocks shows little, so it has the benefit of the doubt.
    gaps = local_mean(np.minimum(gaps / allowed, 3), pairs, False, zeros=1)
    # If a map has more looks than were stated, its speckle is even too, and so is its floor. A low
    # patch may be the top of a slope.
    even = (gaps < np.minimum(1.5 * roughness, 1)) & (heights > 1.5 * noise.fence)
    return np.asarray(raised & (lobes | even))
