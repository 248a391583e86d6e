"""The cells of a map of energies that stand far above everything around them.

The map is cut into small blocks, whose peaks bridge the gaps in speckle. A block's floor is the
highest level at which it is part of something long: a coast, a ridge, a slope, or just the noise.
Its peak is censored if it stands higher above that floor than noise does. That fence is raised in
spiky surroundings, and on a patch of clutter that is too short to be a floor.
"""

from math import prod

import numpy as np

from ..._typing import Array
from ._blocks import (
    PATH,
    Block,
    by_blocks,
    local_mean,
    path_length,
    path_opening,
    to_cells,
    to_levels,
    triples,
)
from ._noise import GAP, Noise
from ._patches import Surroundings, judge_patches

FAINT, STRONG = 1, 2  # speckle that lies in one dimension could reach the first, but not the second

_SPIKES = 3.5  # standard deviations of a log-normal texture, which one cell in 4,000 exceeds
_PLAIN = 1.1  # times noise's variance, which a whitening's error or a weak crowd may also give
_LAG = 3  # texture is measured between blocks this far apart, so that small patches of it count
_DOUBT = 6  # blocks of plain noise that join that measure, since a single line has only about 20
_CROWDED = 1.4  # the most by which targets in a quarter of the cells pass for clutter
_MOST_SHARE = 0.5  # of the cells within a path's length; the longest target fills 0.43 of them


def compact_peaks(energies: Array, block: Block, noise: Noise) -> Array:
    """Mark the cells to censor as `FAINT` or `STRONG`. An energy of zero is a missing cell."""
    image, peaks = block[1] > 1, to_levels(by_blocks(np.maximum, energies, block))
    # A short line's path may leave out a block, since the last can have a single cell.
    lengths = (PATH, PATH) if image else (min(path_length(block), len(peaks) - 1),)
    floor = path_opening(peaks, lengths)
    # A path along one line cannot avoid a weak block, so that floor lies near the median cell.
    heights = peaks - floor
    quiet = (heights < noise.fence / 2 + noise.peak * (not image)) & (peaks > -np.inf)
    level = floor + local_mean(heights, quiet, image, lines=1)
    usual, slack = local_mean(peaks, quiet, image, lines=1), noise.peak_deviation / 2
    if not image:  # it also varies by chance, so it is drawn to the usual peak, but not up a coast
        level = np.clip(usual, level - slack, level + slack)

    roughness = _roughness(energies, quiet, block, noise)
    texture = noise.deviation * np.sqrt(np.maximum(roughness**2 - _PLAIN, 0))
    fence = np.sqrt(noise.fence**2 + (_SPIKES * texture) ** 2)
    around = Surroundings(peaks, level, roughness, fence)
    ships, ratios = judge_patches(energies, block, noise, around)
    fence = np.where(ships, noise.fence, fence)  # a ship is no spike
    # What a patch adds to the noise may lie in one dimension, and so have a longer tail. In an
    # image that goes for what a ridge adds too. In a line, `is_speckle` sees to that.
    base = np.minimum(level, usual) if image else level
    added = np.maximum(ratios * np.exp(level - base) - _CROWDED, 0)
    margins = peaks - fence - np.maximum(base + np.log(1 + noise.tail * added), level)

    # A block's other cells go with its peak if they are halfway up, and all do if it is in a ship.
    limits = np.where(margins > 0, np.exp(level + noise.fence / 2, dtype=float) * ~ships, np.inf)
    high = (energies > to_cells(limits, block, energies.shape)).view(np.uint8)
    shares = local_mean(by_blocks(np.add, high.astype(np.uint16), block), None, image, lines=1)
    marks = np.where(margins > np.log(noise.tail), np.uint8(STRONG), np.uint8(FAINT))
    return high * to_cells(marks * (shares <= _MOST_SHARE * prod(block)), block, energies.shape)


def _roughness(energies: Array, quiet: Array, block: Block, noise: Noise) -> Array:
    """Return how many times more the cells of the nearby ``quiet`` blocks differ than noise does.

    A line has few blocks, so it gives three cells of each. In an image one is enough.
    """
    image = block[1] > 1
    cells = [energies[:: block[0], :: block[1]]] if image else triples(energies, 0, block[0])
    levels = np.where(quiet, to_levels(np.array(cells)), np.nan)
    gaps = np.full_like(levels, np.nan)
    gaps[:, _LAG:] = np.abs(levels[:, _LAG:] - levels[:, :-_LAG])
    known = gaps < np.inf
    counts = known.sum(axis=0, dtype=np.float32)
    # The few pairs that cross a coast count for little more than the widest gaps in noise do.
    excess = np.fmin(gaps, 3 * noise.deviation + 1) / (GAP * noise.deviation) - 1
    return 1 + local_mean((excess * known).sum(axis=0) / counts, counts > 0, image, zeros=_DOUBT)
