"""A batch of cells, each whitened by its own window."""

from typing import NamedTuple

import numpy as np

from ..._core import SampleCovariance
from ..._numerics import energy, hermitian, orthonormal_rows
from ..._typing import Array
from ..engine import Run
from ._manifold import Manifold


class WhiteCells(NamedTuple):
    """Every array has a first axis of cells. A whitened vector has n entries."""

    run: Run
    manifold: Manifold | None
    flat: Array  # their indices in the run's array
    K: Array  # the number of each one's training cells
    b: Array  # the parameter of the invariant law that goes with K
    mean: Array  # (cells, 1, N)
    whitener: Array  # (cells, N, n)
    errors_left: Array  # the share of the array's errors that a calibration has left
    steering: Array  # the whitener for steering vectors, with that calibration
    bank: Array  # whitened, as rows (cells, members, rank, n)
    error_gains: Array  # what each entry gets of an error of unit power that is white in channels
    training: Array  # whitened, (cells, most K, n), and padded with zeros
    white: Array  # (cells, looks, n)
    shifts: Array  # how far each look lies from its cell

    @classmethod
    def train(cls, run: Run, manifold: Manifold | None, flat: Array) -> "WhiteCells":
        """Train for the cells with these flat indices, which come back in order of their K."""
        problem, groups = run.plan.problem, run.windows(flat)
        flat, counts = np.concatenate([each[:, -1] for each in groups]), list(map(len, groups))
        sizes = [each.shape[1] - 1 for each in groups]
        K = np.repeat(sizes, counts)
        b = np.repeat([problem.with_secondary(size).law.b for size in sizes], counts)
        sets = [run.snapshots.read(each[:, :-1]) for each in groups]
        present, N = np.arange(max(sizes)) < K[:, None], sets[0].shape[2]
        padded = np.zeros((*present.shape, N), sets[0].dtype)
        padded[present] = np.concatenate([Z.reshape(-1, N) for Z in sets])
        if type(problem.model) is SampleCovariance and problem.sizes.assume_centered:
            sets = [padded]  # zeros add nothing to a scatter matrix, so one batch serves every K
        parts = [_train(run, Z) for Z in sets]
        mean, whitener, bank = map(np.concatenate, zip(*parts, strict=True))
        n = whitener.shape[2]
        if manifold is not None and manifold.splines:
            # On the whitener's principal axes, errors that are white in the channels stay
            # uncorrelated. The first axis is that of the strongest interference.
            even = np.where(np.isnan(whitener), 0, whitener / manifold.gains[:, None])
            gains, axes = np.linalg.eigh(hermitian(even) @ even)
            whitener, gains = whitener @ axes, np.abs(gains) / n
            bank = (manifold.signals[:, 0] @ whitener)[:, :, None]
        else:  # nothing tells that the bank is an array's, so errors count as white once whitened
            bank, gains = orthonormal_rows(bank), np.full((len(K), n), 1 / n)
        looks, shifts = run.snapshots.read_looks(flat, run.plan.spans[0])
        white = (problem.model.samples(looks) - mean) @ whitener
        training = (problem.model.samples(padded) - mean) @ whitener * present[..., None]
        white[np.isnan(white)] = 0  # a missing look
        steering = np.ones(len(K)), whitener, bank, gains
        return cls(run, manifold, flat, K, b, mean, whitener, *steering, training, white, shifts)

    def select(self, rows: Array) -> "WhiteCells":
        return WhiteCells(self.run, self.manifold, *(each[rows] for each in self[2:]))

    def signals(self, rows: Array, positions: Array) -> Array:
        """Return whitened subspaces ``(rows, positions, rank, n)`` at positions in the bank."""
        if (manifold := self.manifold) is None:
            return self.bank[rows]
        if manifold.splines:
            return np.asarray(manifold.at(positions) @ self.steering[rows])[:, :, None]
        return self.bank[rows[:, None], manifold.nearest(positions)]


def _train(run: Run, Z: Array) -> tuple[Array, Array, Array]:
    """Return the means, the whiteners and the whitened banks of some training sets."""
    trained = run.sketch.whitening.train(Z, run.sketch.data.precision)
    whitener, bank, n = trained.whitener, trained.signals, trained.whitener.shape[-1]
    if run.plan.problem.model.scale_free:  # the tests assume the scale of a scatter matrix
        level = np.median(energy(trained.whiten(Z)), axis=1)
        whitener = whitener * np.sqrt(n / Z.shape[1] / level)[:, None, None]
    if bank is None:
        bank = np.tile(np.eye(n)[n - trained.signal_rank :], (len(Z), 1, 1, 1))
    return np.zeros_like(Z[:, :1]) if trained.mean is None else trained.mean, whitener, bank
