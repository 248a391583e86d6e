"""A scan without its data. Data in memory and lazy data share the plan."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..._core import Problem
from ..._numerics import batches
from ..._typing import Array
from ...theory import NullLaw
from ..window import Span
from . import kernels
from ._threads import Threads


class Censor(Protocol):
    """What the engine needs of a way to censor."""

    def find(self, run: Any, usable: Array, threads: Threads) -> Array:
        """Return the map of the usable cells of a `Run` that hold targets."""

    def units(self, spans: tuple[Span, ...], grid: tuple[int, ...]) -> dict[int, int]:
        """Return, by axis, the cells that are judged together."""


@dataclass(frozen=True)
class ScanPlan:
    """The problem of each cell, its window, and what is to be kept of its results."""

    problem: Problem
    null: NullLaw  # of one member of the bank, with all its training cells
    spans: tuple[Span, ...]
    compiled: bool = True
    # If given, windows train around unusable cells. It gives the law of one that is left smaller.
    null_for: Callable[[Problem], NullLaw] | None = None
    censoring: Censor | None = None
    best: bool = False  # keep only each cell's best statistic
    by_law: bool = True  # false if the threshold does not rest on ``null``
    # With ``best``, also keep the cell's whitened energy, and the m1 and number of its best member.
    listing: bool = False
    # A threshold that statistics need only be on the right side of. A listing's are exact above it.
    floor: float | None = None
    # For each lower K, its law, and the statistics that are as significant as floors are.
    _laws: dict[int, tuple[NullLaw, dict[float, float]]] = field(
        default_factory=dict, compare=False
    )

    @property
    def members(self) -> int:
        return self.problem.signal.members

    @property
    def width(self) -> int:
        return (4 if self.listing else 1) if self.best else self.members

    @property
    def uses_kernels(self) -> bool:
        return self.compiled and kernels.available()

    @property
    def trains_around(self) -> bool:
        return self.null_for is not None

    @property
    def needs_one_member(self) -> bool:
        """True if the largest m1 is enough: at one total, rules with a boundary grow with m1."""
        return self.best and self.null.rule().boundary is not None

    def least_energy(self) -> float:
        """Return the whitened energy below which no member's statistic can reach the floor."""
        if self.floor is None or not self.needs_one_member:
            return 0.0
        rule = self.null.rule()
        least = rule.tau_at(np.array(self.floor), np.zeros(())) * (1 - 1e-6)  # far beyond rounding
        return float(least) if rule.at(least, 0) < self.floor else 0.0

    def finish(self, m1: Array, m2: Array, K: int, member: Array | None = None) -> Array:
        """Turn invariants ``(cells, members)`` into results; NaN where there is none.

        If only the best ``member`` has them, say which it is. This may overwrite ``m1``.
        """
        if not self.best:
            for rows in batches(len(m1), 8 * m1.shape[1]):  # a formula has several temporaries
                m1[rows] = self.statistic(m1[rows], m2[rows], K)
            return m1
        all_members = m1, m2
        if m1.shape[1] > 1:
            member = m1.argmax(axis=1)
            m1, m2 = (np.take_along_axis(each, member[:, None], 1) for each in all_members)
        if self.needs_one_member:
            statistic = self.statistic(m1, m2, K, self.floor)
        else:
            statistic = self.statistic(*all_members, K, self.floor).max(axis=1, keepdims=True)
        if not self.listing:
            return statistic
        member = np.zeros(len(m1)) if member is None else member
        return np.column_stack([statistic, np.abs(m1) + m2, m1, member])

    def statistic(self, m1: Array, m2: Array, K: int, floor: float | None = None) -> Array:
        """Return the statistic; with fewer training cells, the full window's of equal p-value."""
        formula, share = self.null.rule().statistic, K / self.problem.sizes.n_secondary
        if share < 1 and self.null.known:
            formula = partial(self._matched, K=K, floor=floor)
        elif share < 1:
            m1, m2 = m1 * share, m2 * share
        if np.vdot(m1, m1) + np.vdot(m2, m2) < np.inf:  # one quick pass
            return formula(m1, m2)
        statistic = np.full(m1.shape, np.nan)
        if (sound := np.abs(m1) + m2 < 1e300).any():
            statistic[sound] = formula(m1[sound], m2[sound])
        return statistic

    def _matched(self, m1: Array, m2: Array, K: int, floor: float | None) -> Array:
        """Return the full window's statistics that have the p-values of these under a lower K.

        Each takes a root search, so ``inf`` or ``-inf`` stands in where the floor allows that.
        """
        if K not in self._laws and self.null_for is not None:
            self._laws[K] = self.null_for(self.problem.with_secondary(K)).without_caveat(), {}
        (law, floors), null = self._laws[K], self.null.without_caveat()  # so both are of one kind
        if floor is not None and floor not in floors:
            floors[floor] = law.matching(null, np.array([floor]))[0]
        own = law.rule().statistic(m1, m2)
        above = own > (-np.inf if floor is None else floors[floor])
        matched = np.where(above, np.inf, -np.inf)
        if above.any() and (floor is None or self.listing):
            matched[above] = null.matching(law, own[above])
        return matched
