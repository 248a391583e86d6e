"""A whitening that targets cannot bend towards themselves, so that they stand out under clutter.

It is the reweighted minimum covariance determinant estimate, found by the concentration steps of
Rousseeuw and Van Driessen (Technometrics, 1999): fit, keep the cells that fit best, and fit again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import gammainccinv

from ..._core import spread
from ..._numerics import batch_size, energy, hermitian
from ..._typing import Array
from ..engine import Snapshots, Threads, kernels
from ..engine.kernels._sets import whiten_sets
from ..engine.kernels._snapshots import Source

# A covariance is fitted to 16 cells for each channel, whose error then adds little to the spread of
# the energies, and to at least 400, so that the share of targets among them is fair.
CELLS_PER_CHANNEL, _LEAST_SAMPLE = 16, 400
_KEPT = 0.7  # leaves room for a quarter of the cells to hold targets
# A long target whitens itself away until each of its cells looks like noise, but together they do
# not. So in choosing the cells to keep, the seven around each one count twice as much as it does.
_NEIGHBOURS = np.full(7, 2 / 7)
_MOST_STEPS = 6  # each uncovers the next 20 dB or so of targets that hid behind stronger ones
_UNCOVERED = 3  # trimming noise alone seldom raises a cell's energy this much
_LEFT_OUT = 1e-3  # the share of noise that the last fit leaves out, too little to bias it
_RIDGE, _HUGE = 1e-12, 1e200  # a loading just above rounding, and an energy far from overflow
_KERNEL_CHANNELS = 40  # beyond them, BLAS was measured to be quicker


class Whitened(NamedTuple):
    """A map's energies, and how they were found."""

    energies: Array
    tiles: Array  # the flat map of each cell's tile
    whiteners: Array  # by tile
    filtered: Callable[[Array, Array], Array]  # rows of cells, each times a matrix like a whitener


@dataclass(frozen=True)
class RobustWhitening:
    """Whitens sets of cells, each by its own covariance. A set is a row of flat indices."""

    snapshots: Snapshots
    rotation: Array  # removes the interference
    centre: Array | None  # a rough mean, if the mean is unknown
    shape: float  # of the gamma law of an energy in noise

    def by_tiles(self, usable: Array, lengths: dict[int, int], threads: Threads) -> Whitened:
        """Whiten a map in tiles, which have these ``lengths`` on some axes, and else one cell."""
        cells = np.arange(usable.size).reshape(usable.shape)
        for axis, length in lengths.items():
            size = usable.shape[axis]
            length = length if size >= 2 * length else size
            starts = np.minimum(np.arange(0, size, length), size - length)  # the last one overlaps
            cells = np.moveaxis(cells.take(starts[:, None] + np.arange(length), axis), axis + 1, -1)
        sets = np.ascontiguousarray(cells).reshape(-1, prod(cells.shape[usable.ndim :]))
        size = min(batch_size(sets[0].size * len(self.rotation)), -(-len(sets) // threads.count))
        parts = [sets[first : first + size] for first in range(0, len(sets), size)]
        fits = threads.each(lambda part: self.whiten(part, usable), parts)
        energies, whiteners = map(np.concatenate, zip(*fits, strict=True))
        places = np.full(usable.size, sets.size)  # a cell belongs to the first tile that holds it
        np.minimum.at(places, sets.ravel(), np.arange(sets.size))
        energies = energies.take(places).reshape(usable.shape)
        return Whitened(energies, places // sets.shape[1], whiteners, self._filtered)

    def whiten(self, cells: Array, usable: Array) -> tuple[Array, Array]:
        """Return each cell's energy, or zero unless the map ``usable`` marks it, and the whiteners.

        Energies are scaled by their set's strongest channel, so that land stays brighter than sea.
        """
        size = max(CELLS_PER_CHANNEL * self.rotation.shape[1], _LEAST_SAMPLE)
        sample, present = spread(cells.shape[1], min(size, cells.shape[1])), usable.take(cells)
        kept = np.zeros(cells.shape, bool)
        kept[:, sample] = self._typical(cells.take(sample, 1), present.take(sample, 1))
        energies, whiteners = self._fit(cells, kept)
        whiteners = whiteners[..., self._first :]
        gains = np.einsum("...ii->...i", whiteners[:, self._first :]).real
        energies = np.where(present, energies / gains.min(axis=1, keepdims=True) ** 2, 0)
        return energies, whiteners * np.sqrt(np.count_nonzero(kept, axis=1))[:, None, None]

    def _typical(self, cells: Array, present: Array) -> Array:
        """Tell which cells fit their set's covariance, once the outliers have no part in it."""
        energies = np.where(present, self._fit(cells, present)[0], np.nan)
        active = np.flatnonzero(present.any(axis=1))
        for _ in range(_MOST_STEPS):
            before = energies[active]
            rank = before + ndimage.correlate1d(np.fmax(before, 0), _NEIGHBOURS)
            after = self._fit(cells[active], rank <= quantile(rank, _KEPT))[0]
            energies[active] = np.where(np.isnan(before), np.nan, after)  # absent cells stay so
            if not len(active := active[(after > _UNCOVERED * before).any(axis=1)]):
                break
        # By the lower quartile, since between land and sea the median may be a target's level.
        limit = gammainccinv(self.shape, _LEFT_OUT) / gammainccinv(self.shape, 0.75)
        return np.asarray(energies <= limit * quantile(energies, 0.25))

    def _fit(self, cells: Array, kept: Array) -> tuple[Array, Array]:
        """Whiten by the ``kept`` cells. Each energy is as if its cell had no part in that."""
        few = np.count_nonzero(kept, axis=1) < 2 * self.rotation.shape[1]
        energies, whiteners = kernels.with_fallback(self._by_kernel, cells, kept, few)
        left = np.maximum(1 - energies * (kept & ~few[:, None]), _RIDGE)
        return np.fmin(energies / left, _HUGE), whiteners

    def _by_kernel(self, cells: Array, kept: Array, few: Array) -> tuple[Array, Array]:
        serves = self.rotation.shape[1] <= _KERNEL_CHANNELS and 2 * len(cells) >= kernels.LANES
        if not serves or not kernels.available():
            return self._by_numpy(cells, kept, few)
        energies, whiteners = whiten_sets(self._source, self._first, cells, kept, _RIDGE, _HUGE)
        if (some := few & kept.any(axis=1)).any():
            energies[some], whiteners[some] = self._by_numpy(cells[some], kept[some], few[some])
        return energies, whiteners

    def _by_numpy(self, cells: Array, kept: Array, few: Array) -> tuple[Array, Array]:
        """Where there are too ``few`` cells for a covariance, only each channel's power counts."""
        X, first = self._read(cells), self._first
        identity = np.eye(first + self.rotation.shape[1])
        Y = self._times(X.compress(fitted := kept.any(axis=0), axis=1), identity)
        Y[~(kept[:, fitted] & (energy(Y) < _HUGE))] = 0
        S = (hermitian(Y) if Y.dtype.kind == "c" else Y.swapaxes(1, 2)) @ Y
        of_mean = S[few, :, :first] @ S[few, :first] / np.maximum(S[few, :1, :1].real, 1)
        S[few] = np.where(identity, S[few], of_mean)
        powers = np.einsum("...ii->...i", S)
        powers += np.where(powers == 0, 1, _RIDGE * powers)
        whiteners = hermitian(np.linalg.inv(np.linalg.cholesky(S)))
        return energy(self._times(X, whiteners[..., first:])), whiteners

    @cached_property
    def _source(self) -> Source:
        return Source.of(self.snapshots, self.rotation, self.centre)

    @property
    def _first(self) -> int:
        """An unknown mean is a constant channel before the others, as it is in the kernels."""
        return int(self.centre is not None)

    def _filtered(self, cells: Array, matrices: Array) -> Array:
        return self._times(self._read(cells), matrices)

    def _read(self, cells: Array) -> Array:
        X = self.snapshots.read(cells, mark=False)
        return X if self.centre is None else np.subtract(X, self.centre, out=X)

    def _times(self, X: Array, matrices: Array) -> Array:
        """Multiply snapshots by matrices whose rows are for the rotated channels."""
        product = X @ (self.rotation @ matrices[..., self._first :, :])
        return np.add(product, matrices[..., :1, :], out=product) if self._first else product


def quantile(values: Array, share: float) -> Array:
    """Return the value that this share of each row lies under, leaving out its NaNs."""
    ranks = (share * np.count_nonzero(values == values, axis=-1, keepdims=True)).astype(int)
    return np.take_along_axis(np.sort(values), ranks, -1)
