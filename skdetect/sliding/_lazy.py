"""Scanning a Dask array: chunks overlap by the window's reach."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from .._optional import require
from .._survey import Evidence
from .._typing import Array
from .._validation import check_memory, has_imaginary_part, resolve_field, unpack
from ._cube import Cube, Maps, count_missing, warn_if_missing
from ._plan import ScanPlan
from ._run import run
from ._window import Span

_SAMPLE_CELLS = 2**14


@dataclass(frozen=True)
class LazyMaps(Maps):
    """Maps whose computing first makes the survey that the scan put off."""

    inspect: Callable[[], Any]

    def apply(self, func: Callable[[Array], Array]) -> Any:
        return self.values.map_blocks(func, dtype=float)

    def each_block(self, func: Callable[[Array, Array], Any]) -> list[Any]:
        self.inspect()
        dask, starts = require("dask", "dask"), [np.cumsum((0, *n)) for n in self.values.chunks]
        blocks = [
            (block, np.array([each[k] for each, k in zip(starts, index, strict=True)]))
            for index, block in np.ndenumerate(self.values.to_delayed())
        ]
        found, missing = dask.compute(
            [dask.delayed(func)(*each) for each in blocks],
            [dask.delayed(count_missing)(block) for block, _ in blocks],
        )
        warn_if_missing(sum(missing), self.values.shape)
        return found

    def compute(self, **kwargs: Any) -> Maps:
        check_memory(self.values.nbytes, "The result", "Use to_frame(), or store it by chunks.")
        self.inspect()
        values = self.values.compute(**kwargs)
        warn_if_missing(count_missing(values), values.shape)
        return Maps(values)


class LazyCube(Cube):
    """A Dask array. Its type gives its field, and its survey looks at one box of it."""

    def check_room(self, members: int) -> None:
        cells = prod(self.data.values.chunksize[:-1])
        what = f"A result for a chunk of {cells} cells and {members} member(s) of the bank"
        check_memory(8 * cells * members, what, "Use smaller chunks, or fewer members.")

    def is_complex(self) -> bool:
        return self.data.values.dtype.kind == "c"

    def evidence(self, field: str, spans: tuple[Span, ...], needed: bool) -> Evidence | None:
        return Evidence(Cube(unpack(_box(self.data.values, spans))).data, field) if needed else None

    def inspect(self, plan: ScanPlan) -> Evidence:
        evidence = super().inspect(plan)
        if evidence.field == "complex" and len(evidence.rows):
            resolve_field("complex", has_imaginary_part(evidence.values))
        return evidence

    def run(self, plan: ScanPlan, n_jobs: int | None, progress: bool) -> Maps:
        return LazyMaps(_overlapped(plan, self.data.values), partial(self.inspect, plan))


def _box(X: Any, spans: tuple[Span, ...]) -> Any:
    """Return a box from the middle of the array, long on the window's axes."""
    windowed, room = [span.axis for span in spans], _SAMPLE_CELLS
    box = [slice(None)] * X.ndim
    for done, axis in enumerate([*windowed, *(k for k in range(X.ndim - 1) if k not in windowed)]):
        size = min(X.shape[axis], max(1, int(room ** (1 / max(len(windowed) - done, 1)))))
        box[axis] = slice((X.shape[axis] - size) // 2, (X.shape[axis] + size) // 2)
        room //= size
    return X[tuple(box)]


def _overlapped(plan: ScanPlan, X: Any) -> Any:
    """Return the lazy statistic."""
    overlap = require("dask.array.overlap", "dask")
    chunks: dict[int, Any] = {X.ndim - 1: -1}
    depth, boundary, spans = (
        dict.fromkeys(range(X.ndim), 0),
        dict.fromkeys(range(X.ndim), "none"),
        [],
    )
    for span in plan.spans:
        axis, length = span.axis, X.shape[span.axis]
        # An end chunk and its overlap must hold a whole window of every sub-grid.
        chunks[axis] = overlap.ensure_minimum_chunksize(
            span.step * (span.reach + 1), X.chunks[axis]
        )
        if span.wrap and length % span.step:  # the sub-grids close on themselves unevenly
            chunks[axis] = (length,)
        if len(chunks[axis]) > 1:
            depth[axis], boundary[axis] = (
                span.step * span.reach,
                "periodic" if span.wrap else "none",
            )
            span = replace(span, wrap=False)
        spans.append(span)
    padded = overlap.overlap(X.rechunk(chunks), depth, boundary, allow_rechunk=False)
    statistic = padded.map_blocks(
        _block,
        replace(plan, spans=tuple(spans)),
        chunks=(*padded.chunks[:-1], (plan.members,)),
        meta=np.empty((0,) * X.ndim),
    )
    return overlap.trim_internal(statistic, depth, boundary)


def _block(block: Array, plan: ScanPlan) -> Array:
    evidence = Evidence(Cube(unpack(block)).data, plan.problem.sizes.field)
    return run(plan, evidence.given(plan.problem))
