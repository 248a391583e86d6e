"""The route for power maps: noise estimates of whole planes, whose sums never subtract."""

from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from .._models import NoisePower
from .._numerics import energy
from .._typing import Array
from ._kernel import KernelError, launcher_class
from ._snapshots import Snapshots
from ._tiles import whole_windows
from ._window import Span, count_training

_BATCH_VALUES = 2**18


def power_ratios(
    snapshots: Snapshots, spans: tuple[Span, ...], model: NoisePower, compiled: bool
) -> Array:
    """Return the map of each cell's power over its noise estimate; NaN where a cell is missing."""
    X = snapshots.X
    powers = energy(np.asarray(X, complex)) if X.dtype.kind == "c" else np.asarray(X[..., 0], float)
    if not (powers.min() > 0 and powers.max() < np.inf):
        powers = np.where(
            (powers < np.inf) & ((powers > 0) | (not snapshots.blank_zeros)), powers, np.nan
        )
    kernel = launcher_class("_power") if compiled else None
    axes = [span.axis for span in spans]
    moved = np.moveaxis(powers, axes, range(-len(axes), 0))
    if len(spans) == 1:
        moved, spans = moved[..., None, :], (Span(0, 0, 0), *spans)
    plain = tuple(Span(1 + k, span.training, span.inner) for k, span in enumerate(spans))
    whole = all(span.step == 1 and not span.wrap for span in spans)
    ratios = moved if whole else np.empty(moved.shape)
    for offsets in product(*(range(span.step) for span in spans)):
        own: Any = (
            ...,
            *(slice(k, None, span.step) for k, span in zip(offsets, spans, strict=True)),
        )
        part, pads = moved[own], [span.reach * span.wrap for span in spans]
        planes = part.reshape(-1, *part.shape[-2:])
        if any(pads):
            planes = np.pad(planes, [(0, 0), *zip(pads, pads, strict=True)], "wrap")
        found = _ratios(np.ascontiguousarray(planes), plain, model, kernel)
        found = found[:, pads[0] :, pads[1] :][:, : part.shape[-2], : part.shape[-1]].reshape(
            part.shape
        )
        if whole:
            ratios = found
        else:
            ratios[own] = found
    return np.moveaxis(
        ratios.reshape(np.moveaxis(powers, axes, range(-len(axes), 0)).shape),
        range(-len(axes), 0),
        axes,
    )


def _ratios(planes: Array, spans: tuple[Span, ...], model: NoisePower, kernel: Any) -> Array:
    """Score ``(planes, rows, columns)``, with no step and no wrapping."""
    boxes = [
        np.array(span.box_starts(np.arange(n), n))
        for span, n in zip(spans, planes.shape[1:], strict=True)
    ]
    K = count_training(spans)
    if kernel is not None and model.method in ("ca", "os"):
        with suppress(KernelError):
            if model.method == "ca":
                return kernel.by_mean(planes, boxes, spans, K)
            return kernel.by_rank(planes, boxes, spans, K, model.rank_for(K))
    rows, columns = (span.beside_guard(*box) for span, box in zip(spans, boxes, strict=True))
    if model.method == "ca":
        guards = [
            box[1][:, None] + np.arange(2 * span.inner + 1)
            for span, box in zip(spans, boxes, strict=True)
        ]
        outside = _sums(planes, rows, 1)
        noise = (
            _sums(outside + _sums(planes, guards[0], 1), columns, 2) + _sums(outside, guards[1], 2)
        ) / K
    elif model.method != "os" and not spans[0].reach:
        noise = model.of_halves(*(_sums(planes, half, 2) for half in np.hsplit(columns, 2))) / (
            K // 2
        )
    else:
        noise, size = np.empty(planes.size), max(1, _BATCH_VALUES // K)
        for start in range(0, planes.size, size):
            cells = np.arange(start, min(start + size, planes.size))
            windows = whole_windows(cells, planes.shape, spans)[:, :-1]
            noise[cells] = model.estimate(
                planes.take(windows if model.method == "os" else np.sort(windows))
            )
    return planes / np.where(noise > 0, noise, np.nan).reshape(planes.shape)


def _sums(planes: Array, indices: Array, axis: int) -> Array:
    total = np.zeros(planes.shape)
    for index in indices.T:
        total += planes.take(index, axis)
    return total
