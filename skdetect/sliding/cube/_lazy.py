"""Scanning a Dask array, with the results that memory would give.

Each chunk is padded with the cells of its neighbours that its own cells depend on. Where windows
train around cells, a first pass makes a map of those, so that neighbouring chunks agree on them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from ..._optional import require
from ..._survey import Evidence
from ..._typing import Array
from ..._validation import check_memory, unpack
from ..engine import Run, ScanPlan, Snapshots
from ..window import Span, widened
from ._memory import Block, Cube, Maps, Task, count_lost, count_missing, run_on, warn_if_lost

_MISSING, _EXCLUDED, _CENSORED = 1, 2, 3  # the marks of the cells that are not trained on
_BLANK_RUN = 8  # the cells beyond a zero that tell whether it is one of a run of blanks


@dataclass(frozen=True)
class LazyMaps(Maps):
    """Maps whose computing first makes the survey that the scan put off."""

    cube: Cube
    plan: ScanPlan

    def apply(self, func: Callable[[Array], Array]) -> Any:
        return self.values.map_blocks(func, dtype=float)

    def each_block(self, func: Callable[[Array, Array], Any]) -> list[Any]:
        return self.cube.collect(self.plan, partial(_on_scores, func), None)

    def compute(self, **kwargs: Any) -> Maps:
        size = 8 * prod(self.values.shape)
        check_memory(size, "The result", "Use to_frame(), or store it by chunks.")
        self.cube.inspect(self.plan)
        values = self.values.compute(**kwargs)
        lost = 0 if self.plan.trains_around else count_missing(values)
        warn_if_lost(self.plan, lost, values.shape)
        return Maps(values)


def _on_scores(func: Callable[[Array, Array], Any], block: Block) -> Any:
    start = block.origin + [part.start for part in block.core]
    return func(block.scores[block.core], start)


class LazyCube(Cube):
    """A Dask array. Its type gives its field, and its survey looks at one box of it."""

    def check_room(self, members: int) -> None:
        cells = prod(map(max, self.data.values.chunks[:-1]))
        what = f"A result for a chunk of {cells} cells and {members} member(s) of the bank"
        check_memory(8 * cells * members, what, "Use smaller chunks, or fewer members.")

    def is_complex(self) -> bool:
        return self.data.values.dtype.kind == "c"

    def evidence(self, field: str, spans: tuple[Span, ...], needed: bool = True) -> Any:
        return self.box(spans).evidence(field, spans) if needed else None

    def scan(self, plan: ScanPlan, n_jobs: int | None, progress: bool = False) -> Maps:
        blocks = _Blocks.of(plan, self.data.values, self.excluded)
        chunks = (*blocks.overlap.chunks, (plan.width,))
        return LazyMaps(blocks.map(_core_scores, chunks, float), self, plan)

    def collect(
        self, plan: ScanPlan, task: Task, n_jobs: int | None, progress: bool = False
    ) -> list[Any]:
        self.inspect(plan)
        blocks = _Blocks.of(plan, self.data.values, self.excluded)
        ones = tuple((1,) * len(sizes) for sizes in blocks.arrays[0].chunks)
        boxes = blocks.map(partial(_boxed, task), ones, object).compute()
        found, lost = zip(*boxes.flat, strict=True)
        warn_if_lost(plan, sum(lost), self.shape)
        return list(found)


def _core_scores(block: Block) -> Array:
    return block.scores[block.core]


def _boxed(task: Task, block: Block) -> Array:
    """Return any result as the one element of an array, which Dask can collect."""
    box = np.empty((1,) * block.scores.ndim, object)
    box[(0,) * box.ndim] = task(block), count_lost(block)
    return box


@dataclass(frozen=True)
class _Overlap:
    """The chunks along the axes of cells, and how many cells each borrows on either side."""

    chunks: tuple[tuple[int, ...], ...]
    depths: list[int]
    periodic: list[bool]

    def map(self, func: Callable[..., Array], arrays: list[Any], chunks: Any, dtype: Any) -> Any:
        """Apply ``func(core, origin, *padded chunks)``, whose results have ``chunks``."""
        array, ends = require("dask.array", "dask"), ["none", "periodic"]
        boundary = dict(enumerate(ends[each] for each in (*self.periodic, False)))
        padded = [array.overlap.overlap(each, (*self.depths, 0), boundary) for each in arrays]
        meta = np.empty((0,) * len(chunks), dtype)
        return array.map_blocks(partial(self._apply, func), *padded, chunks=chunks, meta=meta)

    def _apply(self, func: Callable[..., Array], *blocks: Array, block_id: Any = None) -> Array:
        core, origin = [], []
        for axis, (sizes, k) in enumerate(zip(self.chunks, block_id, strict=False)):
            before = self.depths[axis] * (k > 0 or self.periodic[axis])
            core.append(slice(before, before + sizes[k]))
            origin.append(sum(sizes[:k]) - before)
        return func(tuple(core), np.array(origin), *blocks)


@dataclass(frozen=True)
class _Blocks:
    """Chunks that can overlap as a plan needs."""

    arrays: list[Any]  # the snapshots, and their marks if the plan trains around cells
    plan: ScanPlan  # for one block
    overlap: _Overlap

    @classmethod
    def of(cls, plan: ScanPlan, X: Any, excluded: Any) -> "_Blocks":
        grid = X.shape[:-1]
        units = plan.censoring.units(plan.spans, grid) if plan.censoring else {}
        # An object's position between cells is found from its neighbours on every axis.
        depths, least = [int(plan.best)] * len(grid), [units.get(k, 1) for k in range(len(grid))]
        for span in widened(plan.spans) if plan.trains_around else plan.spans:
            axis, depths[span.axis] = span.axis, span.step * span.reach + _BLANK_RUN
            # An end chunk and its overlap must hold a whole window of every sub-grid. A circular
            # axis stays whole if its sub-grids or its tiles would close unevenly.
            whole = span.wrap and (grid[axis] % span.step or units)
            least[axis] = grid[axis] if whole else max(least[axis], depths[axis] + span.step)
        chunks = tuple(_merged(X.chunks[k], n, units.get(k, 1)) for k, n in enumerate(least))
        split = np.array([len(sizes) > 1 for sizes in chunks])
        periodic = split & np.isin(range(len(grid)), [s.axis for s in plan.spans if s.wrap])
        overlap = _Overlap(chunks, (split * depths).tolist(), periodic.tolist())
        spans = tuple(replace(s, wrap=s.wrap and not split[s.axis]) for s in plan.spans)
        plan, X = replace(plan, spans=spans), X.rechunk((*chunks, -1))
        if not plan.trains_around:
            return cls([X], plan, overlap)
        array = require("dask.array", "dask")
        maps = [] if excluded is None else [array.asarray(excluded).rechunk(chunks)[..., None]]
        tiles = split * [units.get(k, min(n, _BLANK_RUN)) for k, n in enumerate(depths)]
        marking = replace(overlap, depths=tiles.tolist())
        marks = marking.map(partial(_marks, plan), [X, *maps], (*chunks, (1,)), np.int8)
        return cls([X, marks], plan, overlap)

    def map(self, task: Task, chunks: Any, dtype: type) -> Any:
        """Scan each block with its overlap, and apply a task whose results have ``chunks``."""
        return self.overlap.map(partial(_scan_block, task, self.plan), self.arrays, chunks, dtype)


def _evidence(plan: ScanPlan, values: Array) -> Evidence:
    return Evidence(Cube(unpack(values)).data, plan.problem.sizes.field).given(plan.problem)


def _marks(plan: ScanPlan, core: Any, _: Array, values: Array, excluded: Any = None) -> Array:
    """Return the marks of a chunk's own cells, and 0 for the usable ones."""
    run = run_on(plan, _evidence(plan, values), None if excluded is None else excluded[..., 0])
    marks = np.select([~run.sound, ~run.allowed, ~run.usable], [_MISSING, _EXCLUDED, _CENSORED])
    return marks[core][..., None].astype(np.int8)


def _scan_block(
    task: Task, plan: ScanPlan, core: Any, origin: Array, values: Array, marks: Any = None
) -> Array:
    evidence = _evidence(plan, values)
    if marks is None:
        run = run_on(plan, evidence)
    else:
        snapshots = Snapshots(evidence.values, evidence.field, marks[..., 0] == _MISSING)
        run = Run(plan, evidence, snapshots, marks[..., 0] == _EXCLUDED, marks[..., 0] == _CENSORED)
    return task(Block(run, run.scores(1), core, origin))


def _merged(sizes: tuple[int, ...], least: int, unit: int = 1) -> tuple[int, ...]:
    """Move the ends of chunks to multiples of ``unit``, and merge until none is below ``least``."""
    ends, total = [0], sum(sizes)
    for end in np.cumsum(sizes) // unit * unit:
        if ends[-1] + least <= end <= total - least:
            ends.append(int(end))
    return tuple(np.diff([*ends, total]).tolist())
