"""Planning a scan: everything but its data. Data in memory and lazy data share the plan."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._models import Problem
from .._survey import suggest_steps
from .._typing import Array
from .._validation import Data, read, resolve_field
from ..detectors import Blueprint
from ..theory import OperatingPoint
from ._window import Span, count_training, strides_of

if TYPE_CHECKING:
    from ._cube import Cube


@dataclass(frozen=True)
class ScanPlan:
    """The problem that each cell poses, its window, and its threshold."""

    problem: Problem
    point: OperatingPoint
    spans: tuple[Span, ...]
    bank: Array | None  # (members, N, rank)
    compiled: bool

    @property
    def members(self) -> int:
        return 1 if self.bank is None else len(self.bank)


def plan_scan(
    blueprint: Blueprint,
    cube: "Cube",
    spans: tuple[Span, ...],
    find_steps: bool,
    bank: Any,
    compiled: bool,
) -> ScanPlan:
    """Pose the problem, settle the window, and set the threshold."""
    field = resolve_field(blueprint.detector.field, cube.is_complex())
    evidence = cube.evidence(field, spans, needed=find_steps)
    gains = None if evidence is None else evidence.gains()
    problem, members = _pose(blueprint, cube.data, field, count_training(spans), gains, bank)
    if find_steps and evidence is not None:
        strides = strides_of(spans, cube.shape)
        found = suggest_steps(evidence.given(problem, strides))
        spans = tuple(
            replace(span, step=found[span.axis] or each.largest or 1)
            for span, each in zip(spans, strides, strict=True)
        )
        problem = problem.with_secondary(count_training(spans))
    problem.model.check_enough(problem.sizes, "The window is too small: raise training.")
    point = blueprint.operating_point(problem)
    point.require_threshold()
    return ScanPlan(problem, point, spans, members, compiled)


def _pose(
    blueprint: Blueprint, data: Data, field: str, K: int, gains: Array | None, bank: Any
) -> tuple[Problem, Array | None]:
    """Return the problem, and the checked bank as ``(members, N, rank)``."""
    if bank is None:
        return blueprint.pose(data, field, K, gains), None
    N, stack, problems = data.values.shape[-1], read(bank, "bank").values, []
    if stack.ndim not in (2, 3) or stack.shape[1] != N or not stack.size:
        raise ValueError(
            f"bank must have shape (n_members, {N}) or (n_members, {N}, rank); got {stack.shape}. "
            "Steering functions return columns, so pass their transpose (.T)."
        )
    for index, member in enumerate(stack):
        try:
            problems.append(blueprint.pose(data, field, K, gains, member))
        except ValueError as error:
            raise ValueError(f"Member {index} of the bank cannot be used: {error}") from None
    if any(each.model != problems[0].model for each in problems if each.model.cfar):
        raise ValueError(
            "The bank mixes even and odd subspaces, whose persymmetric thresholds differ. Scan "
            "with each kind on its own."
        )
    return problems[0], np.array([each.H for each in problems])
