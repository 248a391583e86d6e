"""The route for power maps: noise estimates of whole planes, whose sums never subtract."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import cast

import numpy as np

from ..._core import NoisePower
from ..._numerics import batches, energy
from ..._typing import Array
from ..window import Span, count_training
from ._plan import ScanPlan
from ._route import Found, Route
from ._threads import Threads
from ._windows import count_in_windows, whole_windows
from .kernels import LANES
from .kernels._means import nearest_sums, ring_ratios
from .kernels._ranks import ring_ranks


class PowerRoute(Route):
    """Gives each cell's power over its noise estimate; NaN where a cell is missing."""

    @classmethod
    def is_usable_for(cls, plan: ScanPlan) -> bool:
        return type(plan.problem.model) is NoisePower

    def scores(self, threads: Threads) -> Array:
        self._model = cast(NoisePower, self._plan.problem.model)
        self._threads = Threads(threads.count)  # with no progress bar for each sub-grid
        self._compiled, windows = self._plan.uses_kernels, self._windows
        self._by_sums = self._compiled and self._model.method == "ca"
        if self._by_sums:  # no windows are listed, so a cell holds only a few numbers
            self._cost = 8
        with np.errstate(all="ignore"):
            self._powers = self._read_powers()
            if windows.whole:
                ratios, changed = self._by_planes(self._powers), np.empty(0, np.intp)
            else:
                ratios, changed = self._around_gaps()
        self._results = ratios.reshape(-1, 1)
        if self._plan.listing:  # the ratio is also the cell's energy and its m1
            self._results = self._results * [1, 1, 1, 0]
        threads.each(self._score, np.array_split(changed, threads.count))
        return self._results

    def _score_batch(self, cells: Array, method: Callable[[Array], Found]) -> None:
        if not self._by_sums:
            return super()._score_batch(cells, method)
        windows, powers, sums = self._windows, self._powers.ravel(), np.empty(len(cells))
        counts, spare = windows.counts(cells), np.empty(len(windows.rungs), np.intp)
        nearest_sums(windows.search, powers, cells, counts, spare, sums)
        ratios = _divide(powers[cells], sums / counts)[:, None]
        return self._store_each(cells, Found(ratios, np.zeros(ratios.shape)), counts)

    def _quickly(self, windows: Array) -> Found:
        level = self._model.level(self._powers.take(windows[:, :-1]))
        ratios = _divide(self._powers.take(windows[:, -1]), level)[:, None]
        return Found(ratios, np.zeros(ratios.shape))

    def _read_powers(self) -> Array:
        X, zero_counts = self._snapshots.X, not self._snapshots.blank_zeros
        if X.dtype.kind == "c":
            powers = energy(np.asarray(X, complex))
            least, most = powers.min(), powers.max()
        else:
            powers, (least, most) = np.asarray(X[..., 0], float), self._sketch.extremes()
        if not 0 < least <= most < np.inf:
            powers = np.where((powers < np.inf) & ((powers > 0) | zero_counts), powers, np.nan)
        return np.ascontiguousarray(powers)

    def _around_gaps(self) -> tuple[Array, Array]:
        """Return the map of ratios, and the cells that are yet to be scored one by one."""
        windows, floor, K = self._windows, self._plan.floor, count_training(self._plan.spans)
        if floor is not None and self._model.method in ("ca", "os"):
            # Zeros in the gaps can only raise a ratio, which settles most cells that find K.
            ratios = self._by_planes(np.where(windows.usable, self._powers, 0.0))
            changed = ~((ratios < floor) & windows.usable).ravel()
            if not windows.all_full:
                changed |= windows.available < K
        else:
            ratios = self._by_planes(self._powers)
            changed = windows.lost > 0
        cells = np.flatnonzero(changed)
        if self._by_sums:
            return ratios, cells
        return ratios, cells[np.argsort(windows.counts(cells), kind="stable")]  # so batches share K

    def _by_planes(self, maps: Array) -> Array:
        """Return a map's ratios, from each sub-grid as unwrapped ``(planes, rows, columns)``."""
        spans, final = self._plan.spans, maps.ndim - 1
        if self._by_sums and len(spans) == 1 and spans[0].axis < final and maps.shape[-1] >= 32:
            # Rows that are long enough to fill the kernel's vectors need no transposing.
            spans = *spans, Span(final, 0, 0)
        axes, last = [span.axis for span in spans], range(-len(spans), 0)
        moved = planes = np.moveaxis(maps, axes, last)
        if len(spans) == 1:
            planes, spans = moved[..., None, :], (Span(0, 0, 0), *spans)
        plain = tuple(Span(1 + k, span.training, span.inner) for k, span in enumerate(spans))
        (top, left), (down, across) = [s.reach * s.wrap for s in spans], [s.step for s in spans]

        def on_subgrid(part: Array) -> Array:
            stack = part.reshape(-1, *part.shape[-2:])
            if top or left:
                stack = np.pad(stack, [(0, 0), (top, top), (left, left)], "wrap")
            found = self._ratios(np.ascontiguousarray(stack), plain)[:, top:, left:]
            return found[:, : part.shape[-2], : part.shape[-1]].reshape(part.shape)

        result = on_subgrid(planes) if down == across == 1 else np.empty(planes.shape)
        for i, j in product(range(down), range(across)) if down * across > 1 else ():
            result[..., i::down, j::across] = on_subgrid(planes[..., i::down, j::across])
        return np.ascontiguousarray(np.moveaxis(result.reshape(moved.shape), last, axes))

    def _over_means(self, planes: Array, spans: tuple[Span, ...], K: int) -> Array:
        """Return each cell's power over the mean of its training cells."""
        boxes = _boxes(planes, spans)
        if self._compiled and planes.shape[2] >= LANES:
            return ring_ratios(planes, boxes, _sizes(spans), K)
        pairs = list(zip(spans, boxes, strict=True))
        rows, columns = (span.beside_guard(*box) for span, box in pairs)
        guards = [box[1][:, None] + np.arange(2 * span.inner + 1) for span, box in pairs]
        outside = _add(planes, rows, 1)
        sums = _add(outside + _add(planes, guards[0], 1), columns, 2) + _add(outside, guards[1], 2)
        return _divide(planes, sums / K)

    def _ratios(self, planes: Array, spans: tuple[Span, ...]) -> Array:
        model, K = self._model, count_training(spans)
        if model.method == "ca":
            return self._over_means(planes, spans, K)
        boxes = _boxes(planes, spans)
        if model.method == "os" and self._compiled:
            levels = ring_ranks(planes, boxes, _sizes(spans), K, model.rank_for(K), self._threads)
            if np.isnan(planes.max()):
                levels[count_in_windows(np.isnan(planes), spans).reshape(planes.shape) > 0] = np.nan
        elif model.method != "os" and not spans[0].reach:
            halves = np.hsplit(spans[1].beside_guard(*boxes[1]), 2)
            levels = model.of_halves(*map(partial(_add, planes, axis=2), halves)) / (K // 2)
        else:
            levels = np.empty(planes.size)
            for part in batches(planes.size, K):
                rows = whole_windows(np.arange(part.start, part.stop), planes.shape, spans)[:, :-1]
                levels[part] = model.level(
                    planes.take(rows if model.method == "os" else np.sort(rows))
                )
        return _divide(planes, levels.reshape(planes.shape))


def _divide(powers: Array, levels: Array) -> Array:
    return powers / np.where(levels > 0, levels, np.nan)


def _boxes(planes: Array, spans: tuple[Span, ...]) -> list[Array]:
    """Return where the outer and guard boxes start, for each row and for each column."""
    pairs = zip(spans, planes.shape[1:], strict=True)
    return [np.array(span.box_starts(np.arange(n), n)) for span, n in pairs]


def _sizes(spans: tuple[Span, ...]) -> tuple[int, ...]:
    return tuple(size for span in spans for size in (span.width, 2 * span.inner + 1))


def _add(planes: Array, indices: Array, axis: int) -> Array:
    total = np.zeros(planes.shape)
    for index in indices.T:
        total += planes.take(index, axis)
    return total
