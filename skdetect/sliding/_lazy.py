"""Scanning a Dask array: chunks overlap by the window's reach."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._optional import require
from .._typing import Array
from .._validation._arrays import fill_masked
from ._engine import Job
from ._window import Span

_SAMPLE_CELLS = 2**14


def is_dask(X: Any) -> bool:
    """Tell a Dask array without importing Dask."""
    return type(X).__module__.startswith("dask.") and hasattr(X, "chunks")


def sample(X: Any, spans: tuple[Span, ...]) -> Array:
    """Compute a box from the middle of the array, long on the window's axes."""
    windowed, room = [span.axis for span in spans], _SAMPLE_CELLS
    box = [slice(None)] * X.ndim
    for done, axis in enumerate([*windowed, *(k for k in range(X.ndim - 1) if k not in windowed)]):
        size = min(X.shape[axis], max(1, int(room ** (1 / max(len(windowed) - done, 1)))))
        box[axis] = slice((X.shape[axis] - size) // 2, (X.shape[axis] + size) // 2)
        room //= size
    return fill_masked(X[tuple(box)].compute())


def run(job: Job, X: Any) -> Any:
    """Return the lazy statistic."""
    overlap = require("dask.array.overlap", "dask")
    chunks: dict[int, Any] = {X.ndim - 1: -1}
    depth, boundary, spans = (
        dict.fromkeys(range(X.ndim), 0),
        dict.fromkeys(range(X.ndim), "none"),
        [],
    )
    for span in job.spans:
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
    members = 1 if job.bank is None else len(job.bank)
    statistic = padded.map_blocks(
        _block,
        replace(job, spans=tuple(spans)),
        chunks=(*padded.chunks[:-1], (members,)),
        meta=np.empty((0,) * X.ndim),
    )
    statistic = overlap.trim_internal(statistic, depth, boundary)
    return statistic[..., 0] if job.bank is None else statistic


def _block(block: Array, job: Job) -> Array:
    return job.run(fill_masked(block)).reshape(*block.shape[:-1], -1)


def each_block(func: Callable[[Array, Array], Any], X: Any) -> list[Any]:
    """Compute ``func(block, index of its first cell)`` for every block."""
    dask = require("dask", "dask")
    starts = [np.cumsum((0, *sizes)) for sizes in X.chunks]
    tasks = [
        dask.delayed(func)(
            block, np.array([each[k] for each, k in zip(starts, index, strict=True)])
        )
        for index, block in np.ndenumerate(X.to_delayed())
    ]
    return list(dask.compute(*tasks))
