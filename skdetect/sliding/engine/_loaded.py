"""The route for a loaded or shrunk covariance with K < N, which solves K x K systems.

A group of cells shares the inner products of its snapshots.
"""

from typing import Any

import numpy as np

from ..._core import Blended
from ..._typing import Array
from ._groups import Forms, Group, GroupRoute, many_channels
from ._plan import ScanPlan


class LoadedRoute(GroupRoute):
    """Its coordinates keep lengths, since the blend is with the identity."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments, keep_lengths=True)
        assert isinstance(self._plan.problem.model, Blended)
        self._blend = self._plan.problem.model.blend

    @classmethod
    def is_usable_for(cls, plan: ScanPlan) -> bool:
        sizes, least = plan.problem.sizes, many_channels(plan)
        if type(plan.problem.model) is not Blended or least == np.inf:
            return False
        # The line kernel is the quicker one until the channels outnumber K by that many.
        return sizes.n_free > sizes.n_secondary + least * plan.uses_kernels

    def _fill(self, forms: Forms, data: Array, group: Group) -> None:
        counts = np.bincount((group.rest - group.rest.min()).ravel())
        if np.count_nonzero(counts) <= 1.5 * group.rest.shape[1] and len(group.cells) <= 32:
            self._solve(forms, data, group)
        else:
            for half in group.halves():
                self._fill(forms, data, half)

    def _solve(self, forms: Forms, data: Array, group: Group) -> None:
        among, between, values = self._products(*self._rows(data, group))
        diagonal, K = np.einsum("...ii->...i", among), among.shape[1]
        raw, dof = diagonal.real.mean(axis=1), K - (self.rotated.centre is not None)
        if dof < K:
            self._centre(among, between, values)
        gram = among / K if self._blend.optimal else among
        weight, level = self._blend.weights(gram, diagonal.real, self._n)
        ratio = (weight / (K * level))[:, None, None]  # S is dof * level * (I + ratio * Z^H Z)
        among *= ratio
        diagonal += 1
        scale = (dof * level)[:, None, None]
        forms.sizes[group.cells] = np.einsum("...ii->...i", values).real / scale
        values -= self._taken(among, between * np.sqrt(ratio))
        forms.values[group.cells] = values / scale[..., None]
        forms.loss[group.cells] = raw * ratio.ravel() + diagonal.real.max(axis=1)

    def _centre(self, among: Array, between: Array, values: Array) -> None:
        """Take each cell's training mean from the vectors in these inner products."""
        with_mean, on_mean, share = among.mean(axis=2), between.mean(axis=1), self._mean_share
        square = with_mean.mean(axis=1, keepdims=True).real
        among += square[..., None] - with_mean[..., None] - with_mean.conj()[:, None]
        between -= on_mean[:, None] + (with_mean - square)[..., None] * share
        part, share = (square * share / 2 - on_mean)[:, self._by_member], share[self._by_member]
        values += share[:, :, None] * part[..., None, :] + part.conj()[..., None] * share[:, None]
