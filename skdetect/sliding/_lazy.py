"""Scanning a Dask array: chunks overlap by the window's reach."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from .._survey import Evidence
from .._typing import Array
from .._validation import check_memory, unpack
from ._cube import Cube, Maps, count_missing, warn_if_missing
from ._plan import ScanPlan
from ._run import run
from ._window import Span

_SAMPLE_VALUES = 2**21


@dataclass(frozen=True)
class LazyMaps(Maps):
    """Maps whose computing first makes the survey that the scan put off."""

    inspect: Callable[[], Any]

    def apply(self, func: Callable[[Array], Array]) -> Any:
        return self.values.map_blocks(func, dtype=float)

    def each_block(self, func: Callable[[Array, Array], Any]) -> list[Any]:
        self.inspect()
        starts = [np.cumsum((0, *sizes)) for sizes in self.values.chunks]
        ones = tuple((1,) * len(sizes) for sizes in self.values.chunks)
        meta = np.empty((0,) * len(ones), object)
        boxed = self.values.map_blocks(
            _boxed, task=partial(_on_block, func, starts), chunks=ones, meta=meta
        )
        found, missing = zip(*boxed.compute().flat, strict=True)
        warn_if_missing(sum(missing), self.values.shape)
        return list(found)

    def compute(self, **kwargs: Any) -> Maps:
        check_memory(self.values.nbytes, "The result", "Use to_frame(), or store it by chunks.")
        self.inspect()
        values = self.values.compute(**kwargs)
        warn_if_missing(count_missing(values), values.shape)
        return Maps(values)


def _on_block(func: Callable[..., Any], starts: list[Array], block: Array, index: Any) -> Any:
    origin = np.array([each[k] for each, k in zip(starts, index, strict=True)])
    return func(block, origin), count_missing(block)


def _boxed(block: Array, task: Callable[..., Any], block_id: Any = None) -> Array:
    """Return any result as the one element of an array, which Dask can collect."""
    box = np.empty((1,) * block.ndim, object)
    box[(0,) * block.ndim] = task(block, block_id)
    return box


class LazyCube(Cube):
    """A Dask array. Its type gives its field, and its survey looks at one box of it."""

    def check_room(self, members: int) -> None:
        cells = prod(map(max, self.data.values.chunks[:-1]))
        what = f"A result for a chunk of {cells} cells and {members} member(s) of the bank"
        check_memory(8 * cells * members, what, "Use smaller chunks, or fewer members.")

    def is_complex(self) -> bool:
        return self.data.values.dtype.kind == "c"

    def evidence(self, field: str, spans: tuple[Span, ...], needed: bool) -> Evidence | None:
        return Evidence(Cube(unpack(_box(self.data.values, spans))).data, field) if needed else None

    def run(self, plan: ScanPlan, n_jobs: int | None, progress: bool) -> Maps:
        return LazyMaps(_overlapped(plan, self.data.values), partial(self.inspect, plan))


def _box(X: Any, spans: tuple[Span, ...]) -> Any:
    """Return a box from the middle of the array, long on the window's axes."""
    windowed, room = [span.axis for span in spans], max(_SAMPLE_VALUES // X.shape[-1], 2**12)
    box = [slice(None)] * X.ndim
    for done, axis in enumerate([*windowed, *(k for k in range(X.ndim - 1) if k not in windowed)]):
        size = min(X.shape[axis], max(1, int(room ** (1 / max(len(windowed) - done, 1)))))
        box[axis] = slice((X.shape[axis] - size) // 2, (X.shape[axis] + size) // 2)
        room //= size
    return X[tuple(box)]


def _overlapped(plan: ScanPlan, X: Any) -> Any:
    """Return the lazy statistic."""
    chunks, spans = {X.ndim - 1: X.shape[-1:]}, []
    depth, boundary = dict.fromkeys(range(X.ndim), 0), dict.fromkeys(range(X.ndim), "none")
    for span in plan.spans:
        axis, length = span.axis, X.shape[span.axis]
        # An end chunk and its overlap must hold a whole window of every sub-grid.
        chunks[axis] = _at_least(span.step * (span.reach + 1), X.chunks[axis])
        if span.wrap and length % span.step:  # the sub-grids close on themselves unevenly
            chunks[axis] = (length,)
        if len(chunks[axis]) > 1:
            depth[axis], boundary[axis] = (
                span.step * span.reach,
                "periodic" if span.wrap else "none",
            )
            span = replace(span, wrap=False)
        spans.append(span)
    X = X.rechunk(tuple(chunks.get(k) or _at_least(1, sizes) for k, sizes in enumerate(X.chunks)))
    return X.map_overlap(
        partial(_block, plan=replace(plan, spans=tuple(spans))),
        depth=depth,
        boundary=boundary,
        chunks=(*_padded(X.chunks[:-1], depth, boundary), (plan.members,)),
        meta=np.empty((0,) * X.ndim),
    )


def _at_least(least: int, sizes: tuple[int, ...]) -> tuple[int, ...]:
    """Merge chunks until none is shorter than ``least``."""
    merged = [0]
    for size in sizes:
        if merged[-1] >= least:
            merged.append(0)
        merged[-1] += size
    return (*merged[:-2], sum(merged[-2:])) if merged[-1] < least else tuple(merged)


def _padded(chunks: Any, depth: dict[int, int], boundary: dict[int, str]) -> list[tuple[int, ...]]:
    """Return the sizes of chunks with their overlaps."""
    padded = [np.array(sizes) + 2 * depth[axis] for axis, sizes in enumerate(chunks)]
    for axis, sizes in enumerate(padded):
        sizes[[0, -1]] -= depth[axis] * (boundary[axis] == "none")
    return [tuple(sizes.tolist()) for sizes in padded]


def _block(block: Array, plan: ScanPlan) -> Array:
    evidence = Evidence(Cube(unpack(block)).data, plan.problem.sizes.field)
    return run(plan, evidence.given(plan.problem))
