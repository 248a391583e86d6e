"""Neighbours, peaks and hills among the few cells of a large array that hold detections."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ..._typing import Array
from ..._validation import check_memory
from ._manifold import Manifold

# Two peaks are two targets if the valley between them is 13 dB under the lower one. Noise, and
# the change of training cells from one cell to the next, make valleys of about 5 dB.
_VALLEY = 20.0
# Speckle makes a valley of any depth sooner or later, with a chance in inverse proportion to the
# depth. So the depth that counts grows with the number of connected peaks, up to 20 dB.
_DEEPEST_VALLEY = 100.0
# Between peaks in different directions, any valley deeper than the 5 dB of noise parts two targets.
RAGGED = 3.0
_SIDELOBE = 1e-3  # a peak this far under its neighbour may be a sidelobe; Hann's are at -31 dB
_PAIR_BYTES = 160  # with the temporaries of the work on a pair


class Hits(NamedTuple):
    """The cells that are detected, or that have too much energy for noise."""

    cells: Array  # (cells, axes)
    member: Array  # the best one of the bank
    height: Array  # its whitened power
    detected: Array


@dataclass(frozen=True)
class Grid:
    """An array of cells, in which neighbours lie ``along`` some axes, of which some are circles."""

    shape: tuple[int, ...]
    along: list[int]
    wrapped: tuple[int, ...]
    manifold: Manifold | None

    @property
    def joins(self) -> Array:
        """1 for each axis on which there are neighbours, and 0 for the others."""
        return np.array([int(axis in self.along) for axis in range(len(self.shape))])

    def flat(self, cells: Array) -> Array:
        return np.asarray(np.ravel_multi_index(tuple(cells.T), self.shape, "wrap")).T

    def holds(self, cells: Array) -> Array:
        circles = [axis in self.wrapped for axis in range(len(self.shape))]
        return np.asarray((((cells >= 0) & (cells < self.shape)) | circles).all(axis=-1))

    def links(self, hits: Hits, reach: int = 1, rows: Array | None = None) -> Array:
        """Return the pairs of hits that point the same way, within ``reach`` cells on every axis.

        Each pair is given once, or, if some ``rows`` are given, for each of those as its first.
        """
        scale = np.where(self.joins, 1, reach + 1)
        sizes = [n if k in self.wrapped else n + reach for k, n in enumerate(self.shape)] * scale
        options = {"boxsize": sizes if self.wrapped else None, "balanced_tree": False}
        tree = cKDTree(hits.cells * scale, **options)
        some = tree if rows is None else cKDTree(tree.data[rows], **options)
        box = np.prod(np.minimum(self.shape, 2.0 * reach + 1)[self.along])
        if some.n * min(tree.n, box) > 2**21:  # fewer cannot fill any memory
            check_memory(
                _PAIR_BYTES * some.count_neighbors(tree, reach, p=np.inf) / 2,
                f"Joining {tree.n} detections",
                "Lower pfa, or list the objects of a part of X at a time.",
            )
        if rows is None:
            pairs = tree.query_pairs(reach, p=np.inf, output_type="ndarray").T
        else:
            found = some.sparse_distance_matrix(tree, reach, p=np.inf, output_type="ndarray")
            pairs = np.array([rows[found["i"]], found["j"]])
        if self.manifold is None:
            return pairs
        return pairs[:, self.manifold.alike(*hits.member[pairs])]

    def peaks(self, hits: Hits) -> Array:
        """Tell which hits no linked one beats. A detection is beaten only by another."""
        links, rank, peak = self.links(hits), ranks(hits.height), np.ones(len(hits.cells), bool)
        for own, other in (links, links[::-1]):
            peak[own[(rank[other] < rank[own]) & (hits.detected[other] >= hits.detected[own])]] = 0
        return peak


def ranks(heights: Array) -> Array:
    """Return 0 for the highest, 1 for the next and so on; the earlier of equals comes first."""
    rank = np.empty(len(heights), int)
    rank[np.argsort(-heights, kind="stable")] = np.arange(len(heights))
    return rank


def follow(parents: Array) -> Array:
    """Return where each chain of parents ends."""
    while ((further := parents[parents]) != parents).any():
        parents = further
    return parents


def hills(points: Hits, pairs: Array, manifold: Manifold | None) -> Array:
    """Return the summit of each point's hill, where ``pairs`` of points are neighbours.

    This is clustering by persistence (ToMATo; F. Chazal, L. Guibas, S. Oudot and P. Skraba, J. ACM,
    2013). Each point climbs to a peak. Then the passes between peaks are taken from the highest
    down, and a peak joins the higher one unless it rises well above the pass.
    """
    order = np.argsort(rank := ranks(points.height))
    points = Hits(*(each[order] for each in points))  # from here on, points go by rank
    uphill = np.arange(len(rank))
    upper, lower = np.sort(rank[pairs], axis=0)
    np.minimum.at(uphill, lower, upper)
    peak = follow(uphill)
    crossing = peak[upper] != peak[lower]
    if crossing.any():
        peak = _join_peaks(points, peak, upper[crossing], lower[crossing], manifold)
    return np.asarray(order[peak[rank]])


def _join_peaks(
    points: Hits, peak: Array, upper: Array, passes: Array, manifold: Manifold | None
) -> Array:
    """Return each point's summit, given the pairs of points at the passes between two peaks."""
    heights, (peaks, number) = points.height, np.unique(peak, return_inverse=True)
    order = np.argsort(passes, kind="stable")
    first, second = np.sort([number[upper[order]], number[passes[order]]], axis=0)
    highest = np.sort(np.unique(first * len(peaks) + second, return_index=True)[1])
    first, second, levels = first[highest], second[highest], heights[passes[order[highest]]]

    # A massif is all the peaks that any passes connect.
    edges = coo_array((np.ones(len(first)), (first, second)), (len(peaks),) * 2)
    massif = connected_components(edges, directed=False)[1]
    depths = np.minimum(_VALLEY * np.bincount(massif) / 2, _DEEPEST_VALLEY)[massif[first]]

    tops, members, parents = heights[peaks].tolist(), points.member[peaks], list(range(len(peaks)))
    columns = (each.tolist() for each in (first, second, levels, depths))
    for *pair, level, depth in zip(*columns, strict=True):
        high, low = sorted(_summit(parents, each) for each in pair)
        if high == low or tops[low] >= max(level * depth, _SIDELOBE * tops[high]):
            continue
        shallow = tops[low] < RAGGED * level
        if manifold is None or shallow or manifold.alike(members[[high]], members[[low]]):
            parents[low] = high
    return np.asarray(peaks[follow(np.array(parents))][number])


def _summit(parents: list[int], k: int) -> int:
    while parents[k] != k:
        parents[k] = parents[parents[k]]
        k = parents[k]
    return k
