"""The returns in one block of an array: its detected cells, and a fit in those that are peaks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from ..._numerics import batches, energy, prime_quantile
from ..._typing import Array
from ..cube import Block
from ._cells import WhiteCells
from ._manifold import Manifold
from ._order import choose_returns
from ._peaks import Grid, Hits
from ._strength import Beams


class Returns(NamedTuple):
    """One row for each return."""

    cells: Array  # (returns, axes)
    offsets: Array  # from the cell's centre, on each axis
    uphill: Array  # the step to a neighbouring cell that holds more of the return, or zeros
    positions: Array  # in the bank
    statistic: Array
    sinr_db: Array
    relative: Array  # its power over that of the strongest in its cell


@dataclass(frozen=True)
class Search:
    """What is to be listed. Calling it on a block gives that block's part of the list."""

    threshold: float
    pfa: float
    along: list[int]
    manifold: Manifold | None

    def __call__(self, block: Block) -> tuple[Hits, list[Returns]]:
        """Cells at the block's edge are fitted although one in the next block may beat them."""
        run, plan, found = block.run, block.run.plan, list[Returns]()
        wrapped = tuple(span.axis for span in plan.spans if span.wrap)
        grid = Grid(run.snapshots.grid, self.along, wrapped, self.manifold)
        sizes = plan.problem.sizes
        rows = sizes.n_secondary + sizes.n_channels + plan.members * sizes.signal_rank
        with np.errstate(all="ignore"):
            hits = self._hits(block, grid)
            peaks = grid.flat(hits.cells[grid.peaks(hits)])
            for part in batches(len(peaks), sizes.n_channels * rows * plan.problem.signal.n_looks):
                cells = WhiteCells.train(run, self.manifold, peaks[part])
                found.append(self._returns(cells, block, grid))
        return hits._replace(cells=hits.cells + block.origin), found

    def _hits(self, block: Block, grid: Grid) -> Hits:
        problem, scores = block.run.plan.problem, block.scores[block.core]
        law, signal, model = problem.law, problem.signal, problem.model
        hit = detected = scores[..., 0] > self.threshold
        if signal.members > 1 and signal.n_looks == 1 and not model.scale_free:
            # Several strong returns can keep each other below the threshold.
            hit = hit | (scores[..., 1] > prime_quantile(-logit(self.pfa), law.a + law.c, law.b))
        index = np.unravel_index(np.flatnonzero(hit), hit.shape)
        cells = np.column_stack(index) + [part.start or 0 for part in block.core]
        _, total, height, member = scores[index].T
        if model.scale_free:
            height = height / np.maximum(total - np.abs(height), 1e-15 * total)
        elif problem.sizes.n_channels == 1 and problem.sizes.assume_centered:
            # The power itself has its peaks where they are, whatever each cell's window holds.
            height = energy(model.samples(block.run.snapshots.read(grid.flat(cells))))
        return Hits(cells, member.astype(int), height, detected[index])

    def _returns(self, cells: WhiteCells, block: Block, grid: Grid) -> Returns:
        """Return those that pass the detector."""
        index = np.column_stack(np.unravel_index(cells.flat, grid.shape))
        scanned, *_, member = block.scores[*index.T].T
        best = cells.bank[np.arange(len(index)), member.astype(int), None]
        cells, positions, power = choose_returns(cells, self.pfa)
        beams = Beams.at(cells, positions, power > 0, best)
        statistic = beams.statistic()
        # A detected cell is always listed: its strongest return falls back on the scan's statistic.
        strongest = np.arange(len(index)), power.argmax(axis=1)
        passes = statistic[strongest] > self.threshold
        statistic[strongest] = np.where(passes, statistic[strongest], scanned)
        sinr, strength = beams.sinr(), beams.m1 / beams.share
        offsets, uphill = beams.between_cells(grid, index, sinr)
        sinr_db = 10 * np.log10(sinr.sum(axis=-1) / beams.share)
        relative = strength / np.fmax.reduce(strength, axis=1, keepdims=True)
        listed = np.nonzero((statistic > self.threshold) & (power > 0))
        columns = offsets, uphill, positions, statistic, sinr_db, relative
        return Returns(index[listed[0]] + block.origin, *(each[listed] for each in columns))
