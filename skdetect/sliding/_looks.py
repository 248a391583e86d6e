"""Scoring cells that are tested together with their neighbours on the window's first axis."""

from math import prod

import numpy as np

from .._typing import Array
from ..theory import NullLaw, RuleRecipe, looks_null, looks_rule
from ._scorer import Scorer
from ._snapshots import Snapshots
from ._window import Span

_BATCH_VALUES = 2**17


def read_looks(snapshots: Snapshots, cells: Array, span: Span) -> tuple[Array, Array]:
    """Return some cells' looks ``(cells, P, N)``, and how far each lies from its cell."""
    length = snapshots.grid[span.axis]
    index = np.unravel_index(cells, snapshots.grid)[span.axis][:, None]
    own, offset = np.divmod(index, span.step)
    size, first = (length - offset + span.step - 1) // span.step, own - (span.looks - 1) // 2
    places = (first if span.wrap else np.clip(first, 0, size - span.looks)) + np.arange(span.looks)
    shifts = (places % size - own) * (span.step * prod(snapshots.grid[span.axis + 1 :]))
    return snapshots.read(cells[:, None] + shifts), (places - own) * span.step


class LookScorer(Scorer):
    """The route for several looks."""

    def cells(self, windows: Array) -> Array:
        plan, K = self._plan, windows.shape[1] - 1
        sizes = plan.problem.sizes
        rows = max(K + sizes.n_looks, sizes.n_channels, plan.members * sizes.signal_rank)
        size = max(1, _BATCH_VALUES // (rows * sizes.n_channels))
        with np.errstate(all="ignore"):
            found = np.vstack(
                [self._score(windows[k : k + size]) for k in range(0, len(windows), size)]
            )
            return plan.finish(found, np.zeros(found.shape), K)

    def _score(self, windows: Array) -> Array:
        """Where windows are mended, a cell with missing looks is tested on the others."""
        plan, whitening, P = self._plan, self._evidence.whitening, self._plan.problem.sizes.n_looks
        Z = self._snapshots.read(windows[:, :-1])
        looks = read_looks(self._snapshots, windows[:, -1], plan.spans[0])[0]
        sound = np.asarray(np.isfinite(looks).all(axis=-1))
        sound[~np.isfinite(Z).all(axis=(1, 2))] = False
        counts, found = sound.sum(axis=1), np.full((len(Z), plan.members), np.nan)
        for count in np.unique(counts[counts >= (1 if plan.mends else P)]).tolist():
            rows = counts == count
            trained = whitening.train(Z[rows], self._evidence.data.precision)
            own = looks[sound & rows[:, None]].reshape(-1, count, Z.shape[-1])
            m1, m2 = whitening.look_invariants(trained, own)
            statistic = m1 / (1 + m2)
            if count < P and (known := np.isfinite(statistic)).any():
                full, fewer = (self._law(Z.shape[1], each) for each in (P, count))
                statistic[known] = full.matching(fewer, statistic[known])
            found[rows] = statistic
        return found

    def _law(self, K: int, P: int) -> NullLaw:
        problem = self._plan.problem.with_secondary(K)
        return looks_null(RuleRecipe(looks_rule, problem.model.law(problem.sizes), (P,)))
