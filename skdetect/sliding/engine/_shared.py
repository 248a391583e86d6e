"""The sample covariance on many channels: neighbouring cells share one factor.

Cells are halved again and again, and each group adds the snapshots that all its cells train on to
its parent's scatter matrix, so nothing is ever subtracted from one. A small group factors that
matrix once and whitens its other snapshots by it. What is left is only as large as the snapshots
that a cell does not share. NumPy solves that for each cell, and the kernel goes on halving.
"""

from typing import Any

import numpy as np

from ..._core import SampleCovariance
from ..._numerics import cholesky, gram, times_upper
from ..._typing import Array
from ._groups import Forms, Group, GroupRoute, many_channels
from ._plan import ScanPlan
from ._route import MOST_CELL_LOSS
from .kernels._tree import find_forms
from .kernels.tracing import Memory

# The measured balance between factoring again and solving for more snapshots in NumPy: the unshared
# snapshots of a cell, with a window on one axis and on two.
_MOST_EXTRA = 40, 88


class SharedRoute(GroupRoute):
    """An unknown mean is a constant first channel, which the signals have if they replace it."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if self.rotated.centre is not None:
            self._signals = np.column_stack([self._mean_share[:-1], self._signals])
        self._least_shared, self._memory = self._n + self._n // 8 + 1, Memory()

    @classmethod
    def is_usable_for(cls, plan: ScanPlan) -> bool:
        n, K = plan.problem.sizes.n_free, plan.problem.sizes.n_secondary
        least = many_channels(plan) * (1 if 1.5 * n <= K else 1.5)  # few cells share little
        return type(plan.problem.model) is SampleCovariance and n >= least

    def _fill(self, forms: Forms, data: Array, group: Group) -> None:
        if self.rotated.centre is not None:
            data = np.column_stack([np.ones(len(data)), data])
        K, width = group.rest.shape[1], data.shape[1]
        if self._plan.uses_kernels:
            vectors, n_signals = np.vstack([data, self._signals]), len(self._signals)
            find_forms(forms, vectors, n_signals, group, self._least_shared, self._memory)
        else:
            self._descend(forms, data, group, np.zeros((width, width), data.dtype), 0)
        if self.rotated.centre is not None:  # the constant channel's own share
            share = self._mean_share[self._by_member]
            forms.values[...] -= share[:, :, None] * share[:, None] / K

    def _descend(self, forms: Forms, data: Array, group: Group, scatter: Array, held: int) -> None:
        """``scatter`` is the sum of ``held`` snapshots, and is changed."""
        count, small, rest = len(group.cells), False, group.rest.ravel()
        if count <= max(held + group.rest.shape[1], 2) // 2:  # more would have little in common
            counts = np.bincount(rest)
            if len(rows := np.flatnonzero(counts == count)):
                scatter, held = gram(data.take(rows, axis=0), scatter), held + len(rows)
                group = group._replace(rest=rest[(counts < count).take(rest)].reshape(count, -1))
            small = group.rest.shape[1] <= _MOST_EXTRA[len(self._plan.spans) - 1]
        if count == 1 or (small and held >= self._least_shared):
            self._solve(forms, data, group, scatter)
            # Repeated snapshots, as a resampled image has, can leave too few distinct ones shared.
            if count == 1 or (forms.loss[group.cells] < MOST_CELL_LOSS).any():
                return
        first, second = group.halves()
        self._descend(forms, data, first, scatter.copy(), held)
        self._descend(forms, data, second, scatter, held)

    def _solve(self, forms: Forms, data: Array, group: Group, scatter: Array) -> None:
        if (factor := cholesky(scatter)) is None:
            return
        rows, extra, tested = self._rows(data, group)
        white = times_upper(rows, factor, solve=True)
        among, between, values = self._products(white, extra, tested)
        diagonal = np.einsum("...ii->...i", among)
        diagonal += 1
        loss = np.sum(np.diagonal(scatter).real / np.diagonal(factor).real ** 2)
        forms.loss[group.cells] = loss + diagonal.real.max(axis=1, initial=0)
        forms.sizes[group.cells] = np.einsum("...ii->...i", values).real
        forms.values[group.cells] = values - self._taken(among, between)
