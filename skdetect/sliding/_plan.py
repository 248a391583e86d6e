"""Planning a scan: everything but its data. Data in memory and lazy data share the plan."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._models import Problem
from .._survey import least_step
from .._typing import Array
from .._validation import CUBE_SLIP, check_width, read, resolve_field
from ..detectors import Blueprint
from ..theory import HeldOutNull, NullLaw, OperatingPoint
from ._censor import Censoring
from ._window import Span, count_training, strides_of

if TYPE_CHECKING:
    from ._cube import Cube

_TOO_SMALL = f"The window is too small: raise training. {CUBE_SLIP}"
_CACHED_VALUES = 2**15


@dataclass(frozen=True)
class ScanPlan:
    """The problem that each cell poses, its window, and its threshold."""

    problem: Problem
    null: NullLaw  # of one member of the bank, with all its training cells
    point: OperatingPoint
    spans: tuple[Span, ...]
    compiled: bool = True
    # If given, windows are mended with the nearest usable cells; it gives the laws for fewer.
    blueprint: Blueprint | None = None
    censoring: Censoring | None = None
    best: bool = False  # keep only each cell's best statistic, and its whitened energy
    held_out: HeldOutNull | None = None  # the law to report by, in the place of ``null``
    _laws: dict[int, NullLaw] = field(default_factory=dict, compare=False)

    @property
    def members(self) -> int:
        return 1 if self.problem.bank is None else len(self.problem.bank)

    @property
    def width(self) -> int:
        return 2 if self.best else self.members

    @property
    def mends(self) -> bool:
        return self.blueprint is not None

    @property
    def law(self) -> NullLaw | HeldOutNull:
        return self.held_out or self.null

    @property
    def needs_one_member(self) -> bool:
        """True if `best_member` is enough: at one total, rules with a boundary grow with m1."""
        return self.best and self.null.rule().boundary is not None

    def finish(self, m1: Array, m2: Array, K: int) -> Array:
        """Turn invariants ``(cells, members)`` into results; NaN where there is none.

        It may overwrite ``m1``.
        """
        if not self.best:
            size = max(1, _CACHED_VALUES // m1.shape[1])
            for rows in (slice(start, start + size) for start in range(0, len(m1), size)):
                m1[rows] = self.statistic(m1[rows], m2[rows], K)
            return m1
        total = np.abs(m1[:, :1]) + m2[:, :1]
        if self.needs_one_member:
            m1, m2 = best_member(m1, m2)
        return np.column_stack([self.statistic(m1, m2, K).max(axis=1), total])

    def statistic(self, m1: Array, m2: Array, K: int) -> Array:
        """Return the statistic; with fewer training cells, the full window's of equal p-value."""
        null, full = self.null, self.problem.sizes.n_secondary
        if full > K and not null.known:
            m1, m2 = m1 * (K / full), m2 * (K / full)
        elif full > K:
            if K not in self._laws and self.blueprint is not None:
                self._laws[K] = self.blueprint.null_law(self.problem.with_secondary(K))
            null = self._laws[K]
        if null is self.null and np.vdot(m1, m1) + np.vdot(m2, m2) < np.inf:  # one quick pass
            return null.rule().statistic(m1, m2)
        statistic, sound = np.full(m1.shape, np.nan), np.abs(m1) + m2 < 1e300
        if sound.any():
            own = null.rule().statistic(m1[sound], m2[sound])
            statistic[sound] = own if null is self.null else self.null.matching(null, own)
        return statistic


def best_member(m1: Array, m2: Array) -> tuple[Array, Array]:
    """Keep each cell's member with the largest m1."""
    if m1.shape[1] == 1:
        return m1, m2
    best = m1.argmax(axis=1)[:, None]
    return np.take_along_axis(m1, best, 1), np.take_along_axis(m2, best, 1)


def pose(problem: Problem, spans: tuple[Span, ...]) -> Problem:
    """Return the problem with the window's K, if that is enough."""
    problem = problem.with_secondary(count_training(spans))
    problem.model.check_enough(problem.sizes, _TOO_SMALL)
    check_width(problem.sizes.n_channels, CUBE_SLIP, problem.sizes.n_secondary)
    return problem


def plan_scan(
    blueprint: Blueprint,
    cube: "Cube",
    spans: tuple[Span, ...],
    find_steps: bool,
    bank: Any,
    compiled: bool,
) -> ScanPlan:
    """Pose the problem, settle the window, and set the threshold."""
    bank = None if bank is None else read(bank, "bank")
    cube.check_room(1 if bank is None or not bank.values.ndim else len(bank.values))
    field = resolve_field(blueprint.detector.field, cube.is_complex())
    evidence = cube.evidence(field, spans, needed=find_steps)
    gains = None if evidence is None else evidence.gains()
    problem = pose(blueprint.pose(cube.data, field, 1, gains, bank), spans)
    if find_steps and evidence is not None:
        evidence = evidence.given(problem)
        spans = tuple(
            replace(span, step=least_step(evidence, stride) or min(stride.largest, 16))
            for span, stride in zip(spans, strides_of(spans, cube.shape), strict=True)
        )
        problem = pose(problem, spans)
    point = blueprint.null_law(problem).at(*blueprint.request())
    point.require_threshold()
    return ScanPlan(problem, point.null, point, spans, compiled)
