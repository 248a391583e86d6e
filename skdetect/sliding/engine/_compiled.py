"""The route for a few channels: the kernels, on lines of cells or on lists of windows."""

from math import prod
from typing import Any

import numpy as np

from ..._numerics import Blend, unit_columns
from ..._typing import Array
from ..window import Span
from ._plan import ScanPlan
from ._rotated import FOR_MODEL
from ._route import Found, Route
from ._threads import Threads
from ._tiles import Tile, cut
from .kernels import LANES
from .kernels._bank import BeamTables, filled
from .kernels._cells import Results, Signal, Work, scan_windows
from .kernels._cholesky import Factored, triangle
from .kernels._lines import Gaps, Lines, scan_lines
from .kernels._snapshots import Source
from .kernels._tyler import STATE, Iteration
from .kernels.tracing import Memory

_GROUP_BYTES = 2**24  # the partial sums of one group of cells


class CompiledRoute(Route):
    """Lays out the data, the signal and the memory as the kernels take them."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._rotated: Any = FOR_MODEL[type(self._plan.problem.model)](self._sketch)
        self._short: list[list[Array]] = []  # for each tile, its cells that found fewer than K
        self._memory, self._looks = Memory(), self._plan.problem.signal.n_looks

    @classmethod
    def is_usable_for(cls, plan: ScanPlan) -> bool:
        model, signal = plan.problem.model, plan.problem.signal
        served = type(model) in FOR_MODEL and not (signal.n_looks > 1 and signal.replaces)
        return served and plan.uses_kernels

    def scores(self, threads: Threads) -> Array:
        rotated, X, spans = self._rotated, self._snapshots.X, self._plan.spans
        if rotated is None:  # the model has no simple form for these subspaces
            return super().scores(threads)
        # With an unknown mean, channel 0 is a constant one, and the data's start at 1.
        self._first = int(rotated.centre is not None)
        self._n = self._first + rotated.rotation.shape[1]
        self._source = Source.of(self._snapshots, rotated.rotation, rotated.centre)
        self._signal = self._lay_out_signal()
        if rotated.rounding is not None:  # in Tyler's estimate, windows share nothing
            return super().scores(threads)
        # Lines run along the looks, or else the longer side. A 1-D window has a spare axis across.
        *others, along = sorted(spans, key=lambda span: (span.looks, span.reach))
        across, grid = others[0] if others else Span(X.ndim - 1, 0, 0), (*X.shape[:-1], 1)
        size = X.shape[-1] * rotated.rotation.itemsize
        kept = 1 if self._signal.best else self._plan.members
        self._results = np.empty((prod(grid), self._plan.width))
        tiles = list(cut(grid, along, across, size, kept, threads.count))
        self._room = across.width * max(tile.length for tile in tiles)
        threads.each(self._scan, tiles)
        if self._short:
            self._finish_short(*map(np.concatenate, zip(*self._short, strict=True)))
        return self._results

    def _scan(self, tile: Tile) -> None:
        rows, columns = tile.locate((*self._snapshots.grid, 1))
        K, whole = self._plan.problem.sizes.n_secondary, self._windows.whole
        count, length, n, own = len(rows), tile.length, self._n, vars(self._memory)
        work = own["work"] = own.get("work") or self._work(self._room + K * (not whole))
        most = max(2, _GROUP_BYTES // work.S.matrix.nbytes)
        group = min(tile.along.training + 1, len(tile.cells), most)
        sums = self._packs("sums", group + 1, triangle(n))
        starts, stops = tile.runs()
        windows = 2 * tile.across.training, starts, stops, tile.cells, tile.looks
        lines, gaps = Lines(rows, columns, *windows, K, sums), None
        if not whole:
            tested = self._packs("tested", length + 1, n)
            tested[-1] = 0
            maps = self._windows.wanted, self._windows.lost
            gaps = Gaps(self._windows.search, *maps, tested, np.empty(LANES, np.intp))
        slots = -(-count // LANES) * len(tile.cells)
        results, indices = self._room_for_results(slots), np.empty((slots, LANES), np.intp)
        scan_lines(self._source, self._model(K), self._signal, work, lines, gaps, results, indices)
        found, cells = self._found(results, indices.size), indices.ravel()
        if len(short := np.flatnonzero((counts := results.count.view(float)) < K)):
            self._short.append([np.asarray(each)[short] for each in (cells, counts, *found)])
            found.m1[short], found.loss[short] = np.nan, 0  # type: ignore[index]
        self._store(cells, found, K)

    def _finish_short(self, cells: Array, counts: Array, *found: Array) -> None:
        """Store the cells that found fewer than K to train on.

        The kernel trained on all that it found. A cell whose count is none of the `Windows.rungs`
        is scored again on fewer.
        """
        counts = counts.astype(np.intp) * self._windows.wanted[cells]
        rungs = self._windows.rungs[counts]
        with np.errstate(all="ignore"):
            self._store_each(cells, Found(*found), rungs * (rungs == counts))
        again = np.flatnonzero((rungs > 0) & (rungs < counts))
        self._score(cells[again[np.argsort(rungs[again])]])

    def _quickly(self, windows: Array) -> Found:
        if self._rotated is None or self._looks > 1:
            return self._plainly(windows)
        (count, width), results = windows.shape, self._room_for_results(-(-len(windows) // LANES))
        arguments = self._model(width - 1), self._signal, self._work(width)
        scan_windows(self._source, *arguments, np.ascontiguousarray(windows), results)
        return self._found(results, count)

    def _lay_out_signal(self) -> Signal:
        rotated, plan, bases, beams = self._rotated, self._plan, None, None
        least = plan.least_energy()
        if (bank := rotated.signals) is not None:
            # The inverse costs about as much as 0.7 n members do one by one.
            many = rotated.rank == 1 < bank.shape[2] and plan.members > max(6, 0.7 * bank.shape[2])
            if many and not (rotated.signed or rotated.replaces):
                bank = unit_columns(bank[:, 0].T).T[:, None]  # so that both ways find one volume
                beams = BeamTables.of(np.ascontiguousarray(bank[:, 0]), for_few_cells=least > 0)
            # A one in the constant channel takes the mean from the signals too.
            constant = np.full((*bank.shape[:2], self._first), 1.0 * rotated.replaces)
            bases = np.ascontiguousarray(filled(np.concatenate([constant, bank], axis=2)))
        options = bool(rotated.signed), bool(plan.needs_one_member), least
        looks = self._looks if self._looks > 1 else None
        return Signal(rotated.rank, plan.members, bases, beams, *options, looks)

    def _model(self, K: int) -> Any:
        """Return the noise model as the kernels take it; None for the sample covariance."""
        if self._rotated.rounding is not None:
            state = self._memory.packs("state", K, len(STATE))
            four = self._packs("four", 5, self._n - self._first)
            four[-1] = 0
            return Iteration(self._rotated.rounding, state, four)
        if (blend := self._rotated.blend) is not None:
            return Blend(1.0 * blend.sample, 1.0 * blend.power, 1.0 * blend.constant, blend.optimal)
        return self._rotated.signs

    def _packs(self, name: str, *shape: int) -> Array:
        return self._memory.packs(name, *shape, dtype=self._rotated.rotation.dtype)

    def _work(self, count: int) -> Work:
        """Return this thread's memory, with room for ``count`` snapshots."""
        n, signal, real = self._n, self._signal, self._memory.packs
        S, joint = (
            Factored(self._packs(name, triangle(n + 1)), real(f"{name} factors", n), self._first, n)
            for name in ("S", "joint")
        )
        snapshots = self._packs("snapshots", count + 3, n)[: count + 1]  # Tyler reads them in fours
        snapshots[-1] = joint.matrix[triangle(n) :] = 0
        banked = 0 if signal.bases is None else len(signal.bases)
        spare = max(n, 4 * signal.rank + 1) if banked else 1
        terms = 0 if signal.beams is None else signal.beams.energies.shape[1] + LANES
        most = max(self._plan.problem.sizes.n_secondary, self._looks)
        return Work(
            S,
            joint,
            cells=np.empty((count, LANES), np.intp),
            raw=self._packs("raw", self._snapshots.X.shape[-1]),
            snapshots=snapshots,
            order=np.arange(most + 4),
            chosen=np.empty(2 * most + 8, np.intp),
            spare=self._packs("spare", spare, n),
            inverse=self._packs("inverse", triangle(n + 1) + terms),
            members=real("members", 2, max(banked, 1), 2),
        )

    def _room_for_results(self, slots: int) -> Results:
        kept = 1 if self._signal.best else self._plan.members
        m1, m2 = self._memory.packs("results", 2, slots * kept).view(float).reshape(2, -1, kept)
        notes = self._memory.packs("notes", 3, slots)
        notes[-1] = 0  # the best member, where there is only one
        return Results(m1, m2, *notes)

    def _found(self, results: Results, count: int) -> Found:
        loss, member = results.loss.view(float), results.member.view(float)
        return Found(results.m1[:count], results.m2[:count], loss[:count], member[:count])
