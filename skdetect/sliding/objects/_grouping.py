"""Returns and detected cells, joined into objects.

Each is a point with a cell, a direction and a height. Points in adjacent cells that point the same
way are neighbours, and an object is one of the `hills` that they make.
"""

import numpy as np

from ..._typing import Array
from ._peaks import RAGGED, Grid, Hits, follow, hills
from ._returns import Returns

# A target can go unseen in the cells between two of its own: where another is stronger, or where
# its skirt meets the noise. This is the width of a Hann window's main lobe, less one.
_REACH = 3
# A hill that falls by 20 dB has a skirt, and noise breaks pieces off its rim. They are no more
# than 5 dB over the lowest cell that is still attached.
_SKIRT = 100.0
# A hill of dozens of cells with no skirt is speckled, as a ship is, and a cell that fades cuts
# crumbs off it. It takes in those within two cells that have under a tenth of its size.
_SPECKLED, _CRUMB = 24, 0.1
# Zero padding shows the nulls between a window's sidelobes, which then make hills of their own.
# They lie in line with the summit, and Hann's are at least 27 dB under it as the scan measures it.
_LOBE = 2e-3
_SPIKE_DB = 18  # a return this strong with only noise beside it has a valley of 13 dB all round
_WEAK = 0.25  # a return 6 dB under another in its cell can be that one's errors


def group(hits: Hits, returns: Returns, grid: Grid, look_step: int) -> tuple[Array, Array]:
    """Return the strongest return of each object, strongest first, and its number of cells.

    ``look_step`` is the distance between a cell's looks, or 0 if it has only one.
    """
    places, count = grid.flat(hits.cells), len(hits.cells)
    home, rows = np.searchsorted(places, grid.flat(returns.cells)), np.arange(len(returns.cells))
    manifold = grid.manifold
    member = hits.member[home] if manifold is None else manifold.nearest(returns.positions)
    # A return of several looks stands at their centre, which two cells that share it agree on.
    centres = (returns.cells + np.rint(returns.offsets * bool(look_step)).astype(int)) % grid.shape
    own = centres, member, hits.height[home] * returns.relative, np.ones(len(home), bool)
    points = Hits(*map(np.concatenate, zip(hits, own, strict=True)))

    # A return also belongs with its own cell if it is alone there, and with the cell uphill.
    goal, alone = grid.flat(returns.cells + returns.uphill), np.bincount(home)[home] == 1
    above = np.searchsorted(places, goal).clip(0, count - 1)
    rising = (places[above] == goal) & (above != home)
    own_cell, uphill = np.array([home, count + rows]), np.array([above, count + rows])
    links = [grid.links(points), own_cell[:, alone], uphill[:, rising]]
    # One that shares its cell, and is not at its own top there, may be the slope of a farther one.
    spike = (returns.sinr_db > _SPIKE_DB) & ~returns.uphill.any(axis=1)
    on_top = (np.abs(returns.offsets) <= 0.5).all(axis=1) & (returns.offsets.any(axis=1) | spike)
    if len(slopes := rows if look_step else rows[~alone & ~on_top]):
        links.append(grid.links(points, max(_REACH, look_step), count + slopes))
    labels = _with_rims(points, hills(points, np.hstack(links), manifold), count + rows, grid)

    rows = np.argsort(-returns.sinr_db, kind="stable")
    _, first, which = np.unique(labels[count + rows], return_index=True, return_inverse=True)
    # Returns that the fit told apart stay apart, even if a beam between them joins their hills.
    rows = rows[home[rows] == home[rows[first]][which]]
    # In the skirt of a target, each cell that is fitted is one more chance for such a ghost.
    leads = np.zeros(count, bool)
    leads[home[rows[returns.relative[rows] > _WEAK]]] = True
    rows = rows[leads[home[rows]]]
    cells = np.unique((labels * count + np.r_[np.arange(count), home])[points.detected])
    return rows, np.bincount(cells // count)[labels[count + rows]]


def _with_rims(points: Hits, summits: Array, listed: Array, grid: Grid) -> Array:
    """Return the summits once each hill has taken in its rim, its crumbs and its sidelobes."""
    top, foot = points.height[summits], points.height.copy()
    np.minimum.at(foot, summits, points.height)
    size, skirted = np.bincount(summits)[summits], top > _SKIRT * foot[summits]
    rim, lobe = skirted * RAGGED * foot[summits], skirted * _LOBE * top
    crumb = (~skirted & (size >= _SPECKLED)) * _CRUMB * size
    listed = listed[(top[listed] < max(rim.max(), lobe.max())) | (size[listed] < crumb.max())]
    if not len(listed):
        return summits
    piece, host = grid.links(points, _REACH, listed)
    close = np.abs(points.cells[piece] - points.cells[host]).max(axis=1) <= 2
    is_crumb = close & (size[piece] < crumb[host]) & (top[piece] < top[host])
    joins, parents = (top[piece] < rim[host]) | is_crumb, np.arange(len(top))
    while True:  # each sidelobe that has joined brings the next one within reach
        parents[summits[piece[joins]]] = summits[host[joins]]
        ends = (parents := follow(parents))[summits]
        in_line = np.sum(np.abs(points.cells[piece] - points.cells[ends[host]]) > 2, axis=1) <= 1
        joins = in_line & (top[piece] < lobe[ends[host]]) & (ends[piece] == summits[piece])
        if not joins.any():
            return ends
