"""Censoring an array: a map of power as a whole, and several channels in tiles."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from ..._core import NoisePower, Problem
from ..._numerics import batch_size, energy
from ..._typing import Array
from ..engine import Run, Threads
from ..window import Span, count_training
from ._compact import block_length, compact_peaks, noise_of
from ._energy import CELLS_PER_CHANNEL, RobustWhitening, sample_size
from ._paths import INDEPENDENT, PATH
from ._thick import LINES

# The share of windows in noise that are to lose a cell, which bounds the change in Pfa. It is lower
# on two axes, where the same fence must also clear the speckle of a thin ridge.
_WINDOWS_CHANGED = {1: 1.5e-2, 2: 1e-4}
# Fewer cells than this measure the floor poorly, and leave none to replace a censored one. Lowering
# the share by the cube of their number keeps the change in Pfa under a tenth, down to 16 cells.
_SHORT = 64
# The error of each line's whitening makes a steady target differ from line to line. So however many
# channels there are, clutter is taken to fluctuate as much as in this many.
_MOST_LOOKS = 7
_TILE_BLOCKS = 4 * PATH  # along each axis, so that a compact thing fills a quarter of it at most


@dataclass(frozen=True)
class Censoring:
    """What censoring needs of a fit."""

    rotation: Array | None  # removes the interference; None if only power counts
    shape: float  # of the gamma law of a cell's energy in noise

    @classmethod
    def of(cls, problem: Problem, gains: Array) -> "Censoring":
        if isinstance(problem.model, NoisePower):
            return cls(None, problem.law.r)
        shape = problem.sizes.n_free / (1 if problem.sizes.field == "complex" else 2)
        return cls(problem.whitening(gains).rotation, shape)

    def units(self, spans: tuple[Span, ...], grid: tuple[int, ...]) -> dict[int, int]:
        """Return the length of a tile by axis. Its censoring depends only on adjacent tiles."""
        spans = tuple(span for span in spans if span.training)
        cells = CELLS_PER_CHANNEL * (1 if self.rotation is None else self.rotation.shape[1])
        blocks = max(_TILE_BLOCKS, int(cells ** (1 / len(spans)) / 3))
        across = dict.fromkeys(_across(spans, grid), 2 * PATH * LINES)
        return {span.axis: block_length(span) * blocks for span in spans} | across

    def find(self, run: Run, usable: Array, threads: Threads) -> Array:
        """Return the map of the usable cells that hold targets."""
        spans = tuple(span for span in run.plan.spans if span.training)
        rate = _WINDOWS_CHANGED[len(spans)] / count_training(run.plan.spans)
        rate *= min(prod(usable.shape[s.axis] / s.step for s in spans) / _SHORT, 1) ** 3
        axes = [span.axis for span in spans] + _across(spans, usable.shape)
        with np.errstate(all="ignore"):
            if self.rotation is not None:
                return self._in_tiles(run, usable, spans, axes, rate, threads)
            powers = np.moveaxis(self.energies(run, usable), axes, range(len(axes)))
            flags = _judge(powers, spans, len(axes), self.shape, self.shape, rate)
        return np.moveaxis(flags, range(len(axes)), axes)

    def energies(self, run: Run, usable: Array, part: Any = ...) -> Array:
        """Return the energies of a part of the map under one covariance; zero where not usable."""
        X, present = run.snapshots.X[part], usable[part]
        with np.errstate(all="ignore"):
            if self.rotation is None:
                powers = energy(np.asarray(X, complex)) if X.dtype.kind == "c" else X[..., 0]
                return powers if present.all() else np.where(present, powers, 0)
            cells = np.arange(usable.size).reshape(usable.shape)[part].reshape(1, -1)
            return self._whitening(run).whiten(cells, usable.take(cells))[0].reshape(present.shape)

    def _whitening(self, run: Run) -> RobustWhitening:
        assert self.rotation is not None
        return RobustWhitening(run.snapshots, self.rotation, run.sketch.centre, self.shape)

    def _in_tiles(
        self,
        run: Run,
        usable: Array,
        spans: tuple[Span, ...],
        axes: list[int],
        rate: float,
        threads: Threads,
    ) -> Array:
        """Whiten each tile, with a margin, by its own covariance, and judge its energies."""
        cells, own = _tiles(usable.shape, spans, axes, self.units(spans, usable.shape))
        count, whitening = prod(cells.shape[: len(spans)]), self._whitening(run)
        sets, n = cells.reshape(count, -1).T.copy(), whitening.rotation.shape[1]
        present = usable.take(sets)
        size = min(batch_size(count * n), -(-len(sets) // threads.count))
        parts = [slice(first, first + size) for first in range(0, len(sets), size)]
        fits = threads.each(lambda part: whitening.whiten(sets[part], present[part]), parts)
        energies, whiteners = map(np.concatenate, zip(*fits, strict=True))
        # The error of the covariance spreads the energies as much as a second gamma law would.
        apart = count * prod(INDEPENDENT / block_length(span) for span in spans)
        shape = self.shape * max(1 - n / min(sample_size(count, n), apart), 2 / 3)
        # Only a tile that holds a whole circular axis has yet to be given its margins.
        lengths = zip(spans, cells.shape, strict=False)
        spans = tuple(replace(s, wrap=s.wrap and k == usable.shape[s.axis]) for s, k in lengths)
        looks = min(shape, _MOST_LOOKS)
        found = _judge(energies.T.reshape(cells.shape), spans, len(axes), shape, looks, rate)
        if len(spans) == 1 and n > 1:  # a block's cells must clear the clutter in its peak's beam
            lines, block = found.reshape(count, -1).T, block_length(spans[0])
            flagged, peaks, which = _block_peaks(lines, energies, block)
            others = present & ~lines
            shares = whitening.clutter_fences(peaks, others, sets, whiteners, PATH * block, rate)
            lines.flat[flagged] = energies.take(flagged) > (shares * energies.take(peaks))[which]
        flags = np.zeros(usable.shape, bool)
        flags.ravel()[cells[found & own]] = True
        return flags


def _block_peaks(flags: Array, energies: Array, block: int) -> tuple[Array, Array, Array]:
    """Return the flagged cells, each block's strongest one, and each cell's index among those."""
    flagged = np.flatnonzero(flags)
    flagged = flagged[np.argsort(-energies.take(flagged), kind="stable")]
    starts = flagged - flagged % flags.shape[1] % block
    _, first, which = np.unique(starts, return_index=True, return_inverse=True)
    return flagged, flagged[first], which


def _judge(
    maps: Array, spans: tuple[Span, ...], n_axes: int, shape: float, looks: float, rate: float
) -> Array:
    """Return the cells to censor. The window's axes come first, and then any across the lines."""
    blocks, stack = tuple(map(block_length, spans)), maps.reshape(*maps.shape[: len(spans)], -1)
    margins = [PATH * block * span.wrap for span, block in zip(spans, blocks, strict=True)]
    if any(margins):
        stack = np.pad(stack, [(each, each) for each in (*margins, 0)], "wrap")
    lines, noise = prod(maps.shape[len(spans) : n_axes]), noise_of(blocks, shape, looks, rate)
    flags = compact_peaks(np.ascontiguousarray(stack), blocks, noise, lines)
    own = tuple(slice(each, each + n) for each, n in zip(margins, maps.shape, strict=False))
    return np.ascontiguousarray(flags[own]).reshape(maps.shape)


def _across(spans: tuple[Span, ...], grid: tuple[int, ...]) -> list[int]:
    """Return the axis along which the lines of a window on one axis lie side by side, if any.

    It is the last with more lines than one block holds, since a stack of frames comes first.
    """
    others = [k for k, lines in enumerate(grid) if k != spans[0].axis and lines > LINES]
    return others[-1:] if len(spans) == 1 else []


def _tiles(
    grid: tuple[int, ...], spans: tuple[Span, ...], axes: list[int], units: dict[int, int]
) -> tuple[Array, Array]:
    """Return the flat indices of all tiles, with their margins, and which cells are their own.

    The ``axes`` come first, then the others, and last one for the tiles along each of the spans.
    """
    cells = np.moveaxis(np.arange(prod(grid)).reshape(grid), axes, range(len(axes)))
    own = np.ones((1,) * len(grid), bool)
    for k, span in enumerate(spans):
        size, length, margin = grid[span.axis], units[span.axis], PATH * block_length(span)
        if size > (width := length + 2 * margin):
            starts = np.arange(0, size, length)[:, None]
            first = starts - margin if span.wrap else np.clip(starts - margin, 0, size - width)
            places = first + np.arange(width)
            inside = (places >= starts) & (places < np.minimum(starts + length, size))
            cells = np.moveaxis(cells.take(places, k, mode="wrap"), k, -1)
            own = own[..., None] & inside.T.reshape(*[1] * k, width, *[1] * (own.ndim - k - 1), -1)
    return cells, own
