"""A scan's data and its maps, in memory. `_lazy` has their twins for Dask."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from ..._survey import Evidence, find_blanks, survey
from ..._typing import Array
from ..._validation import Data, check_memory, has_imaginary_part, unpack
from ..._warn import warn
from ...exceptions import DataWarning
from ..engine import Run, ScanPlan, Snapshots
from ..window import Span, strides_of
from ._rounding import find_rounding

_BOX_VALUES = 2**21  # a fit looks at no more, so that its cost is bounded


@dataclass(frozen=True)
class Maps:
    """The results of every cell, along a last axis."""

    values: Any

    def apply(self, func: Callable[[Array], Array]) -> Any:
        """Return an elementwise function of the values."""
        return func(self.values)

    def each_block(self, func: Callable[[Array, Array], Any]) -> list[Any]:
        """Return ``func(block, index of its first cell)`` for every block."""
        return [func(self.values, np.zeros(self.values.ndim - 1, int))]

    def compute(self, **kwargs: Any) -> "Maps":
        return self


@dataclass(frozen=True)
class Block:
    """A run on part of an array: ``core`` is its own cells, and ``origin`` where it starts."""

    run: Run
    scores: Array
    core: tuple[slice, ...]
    origin: Array


Task = Callable[[Block], Any]


class Cube:
    """Snapshots along the last axis, with NaN for masked values."""

    excluded: Any = None  # a map of cells that are not to be trained on

    def __init__(self, data: Data) -> None:
        self.data, self.shape = replace(data, values=data.filled(), mask=None), data.values.shape
        self._evidence: dict[str, Evidence] = {}

    def check_room(self, members: int) -> None:
        """Raise if the maps cannot fit in memory."""
        cells = prod(self.shape[:-1])
        check_memory(
            8 * cells * members,
            f"A result for {cells} cells and {members} member(s) of the bank",
            "Members are the bank's rows. Use fewer, scan a part of X, or pass a Dask array.",
        )

    def is_complex(self) -> bool:
        return has_imaginary_part(self.data.values)

    def middle(self, spans: tuple[Span, ...]) -> tuple[slice, ...]:
        """Return a box of cells from the middle, which is long on the window's axes."""
        X, axes = self.data.values, [span.axis for span in spans]
        least = {span.axis: span.step * span.width for span in spans}
        room, box = max(_BOX_VALUES // X.shape[-1], 2**12), [slice(None)] * (X.ndim - 1)
        order = sorted(axes, key=X.shape.__getitem__)
        order += [axis for axis in reversed(range(X.ndim - 1)) if axis not in axes]
        for done, axis in enumerate(order):
            share = int(room ** (1 / max(len(axes) - done, 1)))
            size = min(X.shape[axis], max(share, least.get(axis, 1)))
            box[axis] = slice((X.shape[axis] - size) // 2, (X.shape[axis] + size) // 2)
            room //= size
        return tuple(box)

    def box(self, spans: tuple[Span, ...]) -> "Cube":
        """Return the `middle`, in memory."""
        raw = self.data.unreduced and Cube(self.data.unreduced).box(spans).data
        values = unpack(self.data.values[self.middle(spans)])
        return Cube(replace(values, single=self.data.single, dims=self.data.dims, unreduced=raw))

    def evidence(self, field: str, spans: tuple[Span, ...], needed: bool = True) -> Any:
        """Return the data to survey, or None if that is costly and it is not ``needed``."""
        return self._evidence.setdefault(field, Evidence(self.data, field))

    def evidence_for(self, plan: ScanPlan) -> Evidence:
        evidence = self.evidence(plan.problem.sizes.field, plan.spans)
        return evidence.given(plan.problem, strides_of(plan.spans, self.shape))

    def inspect(self, plan: ScanPlan) -> Evidence:
        """Survey the data; briefly for a `SlidingDetector`, whose fit was thorough."""
        evidence = self.evidence_for(plan)
        evidence.brief = plan.trains_around
        survey("frame" if evidence.brief else "scan", evidence, plan.by_law)
        return evidence

    def scan(self, plan: ScanPlan, n_jobs: int | None, progress: bool = False) -> Maps:
        return Maps(self.collect(plan, lambda block: block.scores, n_jobs, progress)[0])

    def collect(
        self, plan: ScanPlan, task: Task, n_jobs: int | None, progress: bool = False
    ) -> list[Any]:
        """Scan the data, and return what ``task`` makes of each block."""
        run, ndim = run_on(plan, self.inspect(plan), self.excluded), len(self.shape) - 1
        block = Block(run, run.scores(n_jobs, progress), (slice(None),) * ndim, np.zeros(ndim, int))
        warn_if_lost(plan, count_lost(block), self.shape)
        return [task(block)]


def run_on(plan: ScanPlan, evidence: Evidence, excluded: Array | None = None) -> Run:
    """Return a plan's run on data in memory, whose blanked cells count as missing."""
    X, rounding = evidence.values, find_rounding(evidence)
    if rounding is not None:
        X = np.where(rounding[..., None], np.float32(np.nan), X)
    snapshots = Snapshots(X, evidence.field, find_blanks(evidence))
    return Run(plan, evidence, snapshots, excluded)


def count_missing(scores: Array) -> int:
    """Count the cells with no result."""
    first = scores[..., 0]
    return int(np.count_nonzero(np.isnan(first))) if np.isnan(first.max(initial=0)) else 0


def count_lost(block: Block) -> int:
    """Count the cells with no result; if windows train around missing cells, the sound ones."""
    missing = count_missing(block.scores[block.core])
    if missing and block.run.plan.trains_around:
        missing -= int(np.count_nonzero(~block.run.sound[block.core]))
    return missing


def warn_if_lost(plan: ScanPlan, lost: int, shape: tuple[int, ...]) -> None:
    cause = (
        "too few usable cells lie near them (any value in exclude but 0, NaN too, excludes a cell)"
        if plan.trains_around
        else "they depend on a snapshot that is NaN, inf, masked, blanked or mere rounding (which "
        "SlidingDetector trains around)"
    )
    if lost:
        warn(
            f"{lost} of {prod(shape[:-1])} cells have no result and give no detection: {cause}, or "
            "their training cells are singular.",
            DataWarning,
        )
