"""Planning a scan: everything but its data. Data in memory and lazy data share the plan."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from .._models import Problem
from .._survey import least_step
from .._validation import CUBE_SLIP, check_width, read, resolve_field
from ..detectors import Blueprint
from ..theory import OperatingPoint
from ._window import Span, count_training, strides_of

if TYPE_CHECKING:
    from ._cube import Cube

_TOO_SMALL = f"The window is too small: raise training. {CUBE_SLIP}"


@dataclass(frozen=True)
class ScanPlan:
    """The problem that each cell poses, its window, and its threshold."""

    problem: Problem
    point: OperatingPoint
    spans: tuple[Span, ...]
    compiled: bool

    @property
    def members(self) -> int:
        return 1 if self.problem.bank is None else len(self.problem.bank)


def plan_scan(
    blueprint: Blueprint,
    cube: "Cube",
    spans: tuple[Span, ...],
    find_steps: bool,
    bank: Any,
    compiled: bool,
) -> ScanPlan:
    """Pose the problem, settle the window, and set the threshold."""
    check_width(cube.shape[-1], CUBE_SLIP)
    bank = None if bank is None else read(bank, "bank")
    cube.check_room(1 if bank is None or not bank.values.ndim else len(bank.values))
    field = resolve_field(blueprint.detector.field, cube.is_complex())
    evidence = cube.evidence(field, spans, needed=find_steps)
    gains = None if evidence is None else evidence.gains()
    problem = blueprint.pose(cube.data, field, count_training(spans), gains, bank)
    problem.model.check_enough(problem.sizes, _TOO_SMALL)
    check_width(cube.shape[-1], CUBE_SLIP, problem.sizes.n_secondary)
    if find_steps and evidence is not None:
        evidence = evidence.given(problem)
        spans = tuple(
            replace(span, step=least_step(evidence, stride) or min(stride.largest, 16))
            for span, stride in zip(spans, strides_of(spans, cube.shape), strict=True)
        )
        problem = problem.with_secondary(count_training(spans))
        problem.model.check_enough(problem.sizes, _TOO_SMALL)
    point = blueprint.operating_point(problem)
    point.require_threshold()
    return ScanPlan(problem, point, spans, compiled)
