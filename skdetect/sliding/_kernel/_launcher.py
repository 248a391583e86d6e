"""Laying out a tile, and the working memory, for the compiled kernel."""

import threading

import numpy as np

from ..._typing import Array
from .._routes import Rotated
from .._tiles import LineWindows
from . import LANES
from ._lines import scan_lines

_GROUP_BYTES = 2**24  # the partial sums of one group of cells


class Launcher:
    """Runs the kernel on the tiles of one scan."""

    def __init__(self, rotated: Rotated, blank_zeros: bool) -> None:
        rotation, centre, rank, bank = (
            rotated.rotation,
            rotated.centre,
            rotated.rank,
            rotated.signals,
        )
        self._signed = rotated.signed
        (N, n), self._dtype = rotation.shape, rotation.dtype
        self._lead, self._blank_zeros = int(centre is not None), blank_zeros
        shift = np.zeros(N, self._dtype) if centre is None else -centre
        self._frame = shift, np.ascontiguousarray(rotation.T)
        self._members = 1 if bank is None else len(bank)
        # Bank vectors come in fours. A one in their constant channel takes the mean from them too.
        self._signals = np.zeros((0, rank, n + self._lead), self._dtype)
        if bank is not None:
            self._signals = np.pad(bank, ((0, -len(bank) % 4), (0, 0), (self._lead, 0)))
            self._signals[..., : self._lead] = rotated.replaces
        self._local = threading.local()

    def __call__(
        self, data: Array, rows: Array, columns: Array, windows: LineWindows
    ) -> tuple[Array, Array, Array]:
        """Return ``m1`` and ``m2``, ``(lines * cells, members)``, and each cell's loss of digits.

        A line's snapshot is ``data[rows[line, row] + columns[line, position]]``.
        """
        (lines, height), N, (banked, rank, n) = rows.shape, data.shape[1], self._signals.shape
        cells, entries = len(windows.cells), n * (n + 1) // 2
        matrix_bytes = entries * LANES * self._dtype.itemsize
        group = min(windows.along.training + 1, max(2, _GROUP_BYTES // matrix_bytes))

        # A window is three runs: whole rows, then the pierced rows either side of the guard box.
        guard_end, outer_end = (
            windows.guard + 2 * windows.along.inner + 1,
            windows.outer + windows.along.width,
        )
        whole = 2 * windows.across.training
        runs = (
            np.array([windows.outer, windows.outer, guard_end]),
            np.array([outer_end, windows.guard, outer_end]),
            np.array([[0, whole], [whole, height], [whole, height]]),
        )
        flat = data.reshape(-1).view()
        flat.flags.writeable = False  # one compiled version then serves writable and mapped data
        scratch = (
            self._packs("snapshots", (height * windows.length + 1) * n, self._dtype),
            self._packs("raw", 2 * N, self._dtype),
            self._packs("sums", (group + 1) * entries, self._dtype),
            self._packs("work", entries + n * (4 * rank + 2 if banked else 1), self._dtype),
            self._packs("factors", n, np.dtype(float)),
            self._packs("results", 2 * self._members + 1, np.dtype(float)),
            np.empty(height * windows.along.width + LANES, np.intp),
        )
        m1, m2 = np.empty((2, lines, cells, self._members))
        results, under_test = (m1, m2, np.empty((lines, cells))), (windows.cells + 1) * height - 1
        scan_lines(
            (flat, rows * N, columns * N),
            self._frame,
            self._lead,
            self._blank_zeros,
            runs,
            under_test,
            group,
            self._signals,
            self._signed,
            scratch,
            results,
        )
        return m1.reshape(lines * cells, -1), m2.reshape(lines * cells, -1), results[2].ravel()

    def _packs(self, name: str, count: int, dtype: np.dtype) -> Array:
        """Return packs that start on a cache line.

        Each thread keeps its own from tile to tile: threads that map new memory wait on each other.
        """
        packs = getattr(self._local, name, None)
        if packs is None or len(packs) < count * LANES:
            raw = np.empty(count * LANES * dtype.itemsize + 64, np.uint8)
            start = -raw.ctypes.data % 64
            packs = raw[start : start + len(raw) - 64].view(dtype)
            setattr(self._local, name, packs)
        return packs[: count * LANES]
