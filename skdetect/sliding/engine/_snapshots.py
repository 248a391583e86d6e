"""An array's snapshots, read by flat index, with the missing ones marked."""

from math import prod
from typing import Any

import numpy as np
import pandas as pd

from ..._numerics import batches
from ..._typing import Array
from ..._validation import to_field
from ..window import Span


class Snapshots:
    """``X`` has channels last. If ``blank_zeros``, its zero snapshots are missing, like NaN."""

    def __init__(self, X: Array, field: str, blanks: Array | None) -> None:
        """``blanks`` maps the blanked cells, or is None if every zero snapshot is one."""
        self.X, self.field, self.blank_zeros = X, field, blanks is None
        if blanks is not None and blanks.any():
            self.X = np.where(blanks[..., None], np.float32(np.nan), self.X)
        self.grid: tuple[int, ...] = self.X.shape[:-1]

    def read(self, flat: Array, mark: bool = True) -> Array:
        """Copy snapshots in double precision; if ``mark``, blanks become NaN."""
        if self.X.flags.c_contiguous:
            data = self.X.reshape(-1, self.X.shape[-1]).take(flat, axis=0)
        else:
            data = self.X[np.unravel_index(flat, self.grid)]
        data = np.ascontiguousarray(to_field(data, self.field))
        if mark and self.blank_zeros and not data[..., 0].all():
            data[~data.any(axis=-1)] = np.nan
        return data

    def read_once(self, windows: Array) -> tuple[Array, Array]:
        """Return each snapshot that some windows name, and the windows as indices into those."""
        rows, flat = pd.factorize(windows.ravel(), size_hint=2 * sum(windows.shape))
        return self.read(flat), rows.reshape(windows.shape)

    def read_looks(self, cells: Array, span: Span) -> tuple[Array, Array]:
        """Return some cells' looks ``(cells, P, N)``, and how far each lies from its cell."""
        index = np.unravel_index(cells, self.grid)[span.axis][:, None]
        own, offset = np.divmod(index, span.step)
        size = (self.grid[span.axis] - offset + span.step - 1) // span.step
        places = first_look(span, own, size) + np.arange(span.looks)
        shifts = (places % size - own) * (span.step * prod(self.grid[span.axis + 1 :]))
        return self.read(cells[:, None] + shifts), (places - own) * span.step

    def sound(self) -> Array:
        """Return the map of the cells that are not missing."""
        X, sound = self.X, np.empty(self.grid, bool)
        for rows in batches(len(X), X[0].size):
            block, part = X[rows], sound[rows]
            finite = np.isfinite(block)
            part[...] = finite.all() or finite.all(axis=-1)
            if self.blank_zeros and not block[..., 0].all():
                part &= block.any(axis=-1)
        return sound


def first_look(span: Span, cells: Array, length: Any) -> Array:
    """Return where the looks of a sub-grid's cells start: flush at an edge, unless wrapped."""
    first = cells - (span.looks - 1) // 2
    return first if span.wrap else np.clip(first, 0, length - span.looks)
