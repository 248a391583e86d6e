"""Censoring an array: give each cell one energy, lay those out in maps, and find their peaks."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from ..._core import NoisePower, Problem
from ..._numerics import energy
from ..._typing import Array
from ..engine import Run, Threads
from ..window import Span, count_training
from ._beams import is_speckle
from ._blocks import GROUP, PATH, block_length
from ._energy import CELLS_PER_CHANNEL, RobustWhitening
from ._noise import Noise, noise_of
from ._patches import LINES
from ._peaks import FAINT, compact_peaks

# The share of windows in noise that are to lose a cell, which bounds the change in Pfa. It is lower
# on two axes, where the same fence must also clear the speckle of a thin ridge.
_WINDOWS_CHANGED = {1: 7e-3, 2: 1e-4}
# Fewer cells than this measure the floor poorly, and leave none to replace a censored one. Lowering
# the share by their number's fourth power keeps the change in Pfa under a tenth, down to 12 cells.
_SHORT = 64
# Cells further off than so many groups of blocks along the window, or blocks across its lines, have
# no bearing on a cell's censoring. In a tile of that length, a ship is a small share of the cells.
_TILE_GROUPS, _TILE_ACROSS = 20, 28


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
        blocks = GROUP * max(_TILE_GROUPS, int(cells ** (1 / len(spans)) / (3 * GROUP)))
        across = dict.fromkeys(map_axes(spans, grid)[len(spans) :], _TILE_ACROSS * LINES)
        return {span.axis: block_length(span) * blocks for span in spans} | across

    def find(self, run: Run, usable: Array, threads: Threads) -> Array:
        """Return the map of the usable cells that hold targets."""
        spans = tuple(span for span in run.plan.spans if span.training)
        rate = _WINDOWS_CHANGED[len(spans)] / count_training(run.plan.spans)
        rate *= min(prod(usable.shape[s.axis] / s.step for s in spans) / _SHORT, 1) ** 4
        noise = noise_of(self.shape, rate, len(spans))
        with np.errstate(all="ignore"):
            if self.rotation is None:
                return _marks(self.energies(run, usable), spans, noise) > 0
            units = self.units(spans, usable.shape)
            lengths = {span.axis: units[span.axis] for span in spans}
            fit = self._whitening(run).by_tiles(usable, lengths, threads)
            marks = _marks(fit.energies, spans, noise)
            if len(spans) == 1 and self.rotation.shape[1] > 1:
                faint, others = np.flatnonzero(marks == FAINT), usable & (marks == 0)
                marks.flat[faint[is_speckle(faint, others, spans[0], fit, rate)]] = 0
        return marks > 0

    def energies(self, run: Run, usable: Array, part: Any = ...) -> Array:
        """Return the energies of a part of the map under one covariance; zero where not usable."""
        X, present = run.snapshots.X[part], usable[part]
        if self.rotation is None:
            powers = energy(np.asarray(X, complex)) if X.dtype.kind == "c" else X[..., 0]
            return powers if present.all() else np.where(present, powers, 0)
        cells = np.arange(usable.size).reshape(usable.shape)[part].reshape(1, -1)
        return self._whitening(run).whiten(cells, usable)[0].reshape(present.shape)

    def _whitening(self, run: Run) -> RobustWhitening:
        assert self.rotation is not None
        return RobustWhitening(run.snapshots, self.rotation, run.sketch.centre, self.shape)


def _marks(energies: Array, spans: tuple[Span, ...], noise: Noise) -> Array:
    """Return what `compact_peaks` finds in an array, whose other axes make a stack of maps."""
    axes = map_axes(spans, energies.shape)
    moved = np.moveaxis(energies, axes, range(len(axes)))
    maps = moved.reshape(len(moved), prod(moved.shape[1 : len(axes)]), -1)
    margins = [PATH * block_length(span) * span.wrap for span in spans]
    if any(margins):
        maps = np.pad(maps, [(each, each) for each in (*margins, 0, 0)[:3]], "wrap")
    block = block_length(spans[0]), block_length(spans[1]) if spans[1:] else 1
    marks = compact_peaks(np.ascontiguousarray(maps), block, noise)
    marks = marks[*(slice(k, k + n) for k, n in zip(margins, moved.shape, strict=False))]
    return np.ascontiguousarray(np.moveaxis(marks.reshape(moved.shape), range(len(axes)), axes))


def map_axes(spans: tuple[Span, ...], grid: tuple[int, ...]) -> list[int]:
    """Return the window's axes, and for a single one any along which its lines lie side by side.

    That is the last with more lines than one block holds, since a stack of frames comes first.
    """
    others = [k for k, lines in enumerate(grid) if k != spans[0].axis and lines > LINES]
    return [*(span.axis for span in spans), *others[-1:]][:2]
