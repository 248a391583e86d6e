"""The array manifold that a bank samples, so that a target can lie between its members.

Nothing is assumed about the array. How the members are laid out, along a line, round a circle or
over a grid of several angles, is read from how much each vector resembles the others.
"""

from functools import lru_cache

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline

from ..._core import Problem
from ..._numerics import batches, energy, hermitian, orthonormal_rows, unit_columns
from ..._typing import Array

# The gap between two members is the share of one's energy that lies outside the other.
_HALF_POWER = 0.5  # within it they point at the same target
_WIDEST_GAP = 0.75  # about 0.6 beamwidths; across more, a spline is off by over -35 dB
_DEGREE = 5  # of the splines; a cubic one would need beams half as far apart
_MARGIN = 12  # members repeated beyond a circle's seam; the effect of a spline's end dies in them


def manifold_of(problem: Problem, gains: Array) -> "Manifold | None":
    """Return the manifold of a problem's bank, if it has one. It is kept for the next frame."""
    if (bank := problem.bank) is None:
        return None
    arrays = bank.tobytes(), bank.dtype, problem.model.gains(gains).tobytes()
    return _kept(*arrays, bank.shape, problem.signal.replaces, problem.signal.signed)


@lru_cache(maxsize=4)
def _kept(
    bank: bytes, dtype: np.dtype, gains: bytes, shape: tuple[int, ...], *kind: bool
) -> "Manifold":
    return Manifold(np.frombuffer(bank, dtype).reshape(shape), np.frombuffer(gains), *kind)


class Manifold:
    """A bank as a grid of the given ``shape``. A position has one coordinate for each of its axes.

    A bank that is no grid is a line, with a spline through each run of members in which one
    resembles the next. Subspaces of higher rank and replacing spectra are not interpolated.
    """

    def __init__(self, bank: Array, gains: Array, distinct: bool, signed: bool) -> None:
        # The gains are powers of two, so equal channels can get different ones by chance.
        usual = np.sort(gains)[len(gains) // 2]
        self.gains = np.where((gains <= 2 * usual) & (usual <= 2 * gains), usual, gains)
        scaled = unit_columns(bank * self.gains[:, None]).mT
        self.signals = np.ascontiguousarray(bank.mT if distinct else scaled / self.gains)
        self._unit, self._distinct, self._signed = orthonormal_rows(scaled), distinct, signed
        members = np.arange(len(self.signals))
        smooth = self.signals.shape[1] == 1 and not self._distinct
        self.shape = self._find_grid(members) if smooth else members.shape
        self.places = np.indices(self.shape, float).reshape(len(self.shape), -1).T
        # How far a position that starts at each member can move, and after how far it comes round.
        self._low, self._high = self.places.copy(), self.places.copy()
        self.periods = np.full(len(self.shape), np.inf)
        patches = [members.reshape(self.shape)] if len(self.shape) > 1 else self._runs(members)
        self._patch_of = np.full(len(members), -1)
        self.splines: list[NdBSpline] = []
        for patch in patches if smooth else ():
            self._add_spline(patch)
        self._is_one_patch = not self._patch_of.any()

    def _inner(self, first: Array, second: Array) -> Array:
        return np.asarray(np.vecdot(self._unit[first, 0], self._unit[second, 0]))

    def _gap(self, first: Array, second: Array) -> Array:
        inner = self._inner(first, second)
        return 1 - (np.maximum(inner.real, 0) if self._signed else np.abs(inner)) ** 2

    def _find_grid(self, members: Array) -> tuple[int, ...]:
        """Return the shape of members that are listed row by row, or else just their number."""
        lengths = np.arange(2, len(members) // 2 + 1)
        for length in lengths[len(members) % lengths == 0]:
            grid = members.reshape(-1, length)
            # A row starts nearer to the start of the row before than to its end.
            restarts = self._gap(grid[1:, 0], grid[:-1, 0]) < self._gap(grid[1:, 0], grid[:-1, -1])
            if restarts.mean() > 2 / 3:  # half would do so in rows of half the true length
                shape = (*self._find_grid(grid[:, 0]), int(length))
                lines = [np.moveaxis(members.reshape(shape), k, 0) for k in range(len(shape))]
                if all(self._gap(each[1:], each[:-1]).max() < _WIDEST_GAP for each in lines):
                    return shape
        return members.shape

    def _runs(self, members: Array) -> list[Array]:
        """Cut a line where a step is too wide to follow, or three times those on either side."""
        gaps = self._gap(members[1:], members[:-1])
        beside = np.maximum(np.r_[0, gaps][:-1], np.r_[gaps, 0][1:])
        cuts = np.flatnonzero((gaps >= _WIDEST_GAP) | (gaps > 3**2 * beside + 1e-12)) + 1
        return [run for run in np.split(members, cuts) if len(run) > 2]

    def _period(self, lines: Array) -> float:
        """Return the members in a turn if the first axis goes round a circle, and else infinity."""
        first, last, seam = (self._gap(lines[k], lines[k + 1]).mean() for k in (0, -2, -1))
        if len(lines) > 3 and seam < 1e-6 * first:  # both 0 and 360 degrees are listed
            return len(lines) - 1
        return len(lines) if len(lines) > 3 and last / 2 < seam < 2 * first else np.inf

    def _add_spline(self, members: Array) -> None:
        low, high = self.places[members.flat[0]], self.places[members.flat[-1]]
        self._low[members], self._high[members] = low, high
        self._patch_of[members] = len(self.splines)
        places, whole = [], members.size == len(self.signals)
        for axis, length in enumerate(members.shape):
            steps = np.arange(length)
            if whole and (period := self._period(members.swapaxes(0, axis))) < np.inf:
                self.periods[axis] = period
                self._low[:, axis], self._high[:, axis] = -np.inf, np.inf
                steps = np.arange(-_MARGIN, int(period) + _MARGIN)
                members = members.take(steps % int(period), axis)
            places.append(low[axis] + steps)
        # Each member has its own phase, which must not come between it and the next.
        phases = np.ones(())
        for later in range(members.ndim)[::-1]:
            lines = members.reshape(*members.shape[: members.ndim - later], -1)[..., 0]
            turns = np.sign(self._inner(lines, np.roll(lines, 1, axis=-1)))
            turns[..., 0] = 1
            phases = phases[..., None] * np.cumprod(turns, axis=-1)
        values, knots = self.signals[members, 0] * phases[..., None], []
        degrees = tuple(min(_DEGREE, len(each) - 1) for each in places)
        for axis, (own, degree) in enumerate(zip(places, degrees, strict=True)):
            spline = make_interp_spline(own, values, degree, axis=axis, check_finite=False)
            values = np.moveaxis(spline.c, 0, axis)
            knots.append(spline.t)
        self.splines.append(NdBSpline(tuple(knots), values, degrees))

    def nearest(self, positions: Array) -> Array:
        """Return the member that is nearest to each position."""
        index = np.rint(positions).astype(int).T
        return np.asarray(np.ravel_multi_index(tuple(index), self.shape, "wrap")).T

    def clip(self, positions: Array, starts: Array) -> Array:
        """Keep some positions on the splines on which they started."""
        members = 0 if self._is_one_patch else self.nearest(starts)
        return np.minimum(np.maximum(positions, self._low[members]), self._high[members])

    def at(self, positions: Array) -> Array:
        """Return the steering vectors at some positions, in a bank that has splines."""
        if self._is_one_patch:
            return np.asarray(self.splines[0](positions))
        members = self.nearest(positions)
        signals, patches = self.signals[members, 0], self._patch_of[members]
        for patch in np.unique(patches[patches >= 0]):
            signals[patches == patch] = self.splines[patch](positions[patches == patch])
        return signals

    def alike(self, first: Array, second: Array, least: float = _HALF_POWER) -> Array:
        """Tell which pairs of members pass at least some share of each other's power."""
        if self._distinct:
            return np.asarray(first == second)
        alike = np.empty(len(first), bool)
        for part in batches(len(first), 2 * self._unit[0].size):
            own, other = (self._unit.take(each[part], axis=0) for each in (first, second))
            overlap = np.vecdot(own[:, None], other[:, :, None])
            alike[part] = energy(overlap.reshape(len(own), -1)) > least * own.shape[1]
        return alike

    def adjacent(self, first: Array, second: Array) -> Array:
        """Tell which pairs of positions are adjacent beams, between which one target may lie."""
        return np.asarray((np.abs(first - second) < 1.5).all(axis=-1) & (not self._distinct))

    def uncovered(self, members: Array) -> Array:
        """Return the most of a target near each member that can lie off the bank's splines.

        In a grid that is none. Otherwise it is the gap to the nearest member that the line does
        not lead to, as in the next row of a bank that covers a disc.
        """
        if self._distinct or len(self.shape) > 1 or self.periods[0] < np.inf:
            return np.zeros(len(members))
        rows, own = self._unit.reshape(-1, self._unit.shape[-1]), self._unit[members]
        overlap = energy((rows @ hermitian(own)).reshape(len(own), len(self._unit), -1))
        gaps = 1 - overlap / own.shape[1]
        on_line = (gaps < _HALF_POWER) & (self._patch_of == self._patch_of[members, None])
        stretch = np.cumsum(~on_line | (self._patch_of < 0), axis=1)
        on_line &= stretch == np.take_along_axis(stretch, members[:, None], 1)
        least = np.where(on_line, 1, gaps).min(axis=1)
        return np.where(least < _HALF_POWER, least, 0)

    def interpolate(self, labels: Array, positions: Array) -> Array | None:
        """Return the members' labels at some positions; None if no spline changes them."""
        members, grid = self.nearest(positions), labels.astype(float).reshape(self.shape)
        along_spline = (np.diff(self._patch_of) == 0) & (self._patch_of[1:] >= 0)
        if len(self.shape) == 1 and self.splines and not np.diff(grid)[along_spline].any():
            return None
        fine = grid.flat[members]
        for axis, length in enumerate(self.shape) if self.splines else ():
            steps = np.diff(grid, axis=axis)
            usual = np.median(steps)  # stands in across a jump, as from 359 degrees to 0
            steps[(steps * usual < 0) & (np.abs(steps) > 3 * abs(usual))] = usual
            index = self.places[members].astype(int)
            index[:, axis] = np.minimum(positions[:, axis], length - 1)
            past, start = positions[:, axis] - index[:, axis], grid[*index.T]
            index[:, axis] = np.minimum(index[:, axis], length - 2)
            fine += start + past * steps[*index.T] - grid.flat[members]
        return np.asarray(fine)
