"""Reading eight cells' snapshots into lanes, and summing outer products of snapshots.

With an unknown mean, each snapshot gets a constant first channel. Eliminating that channel from a
sum of outer products takes the mean away from the others.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...._typing import Array
from ...._validation import to_field
from .._snapshots import Snapshots
from . import LANES
from ._cholesky import row
from .tracing import Buffer, Value, Variable, forever, kernel, loop, sums_at_once, when
from .tracing.functions import minimum, pack, where


class Source(NamedTuple):
    """An array of any layout, and how its snapshots are to be changed."""

    start: Any  # the array's first element
    lengths: tuple[Any, ...]  # of the axes of cells
    strides: tuple[Any, ...]  # in bytes, of those axes and last of the channels
    blank_zeros: Any  # 1 if a snapshot of zeros is missing, or else 0
    centre: Any
    rotation: Any  # (channels to make, channels of the array)

    @classmethod
    def of(cls, snapshots: Snapshots, rotation: Array, centre: Array | None) -> "Source":
        X = snapshots.X
        if X.dtype.char not in "?bBhHiIlqfd" + "FD" * (rotation.dtype.kind == "c"):
            X = to_field(X, snapshots.field)
        if X.flags.c_contiguous:
            X = X.reshape(-1, X.shape[-1])
        centre = np.zeros(X.shape[-1], rotation.dtype) if centre is None else centre
        start, blank = X[(0,) * (X.ndim - 1)][:1], int(snapshots.blank_zeros)
        return cls(start, X.shape[:-1], X.strides, blank, centre.copy(), rotation.T.copy())


def reader(source: Source, cells: Buffer) -> Callable[[Value], Value]:
    """Return the function from a channel to the pack of its values in eight cells."""

    def snapshot(cell: Value) -> Buffer:
        view = source.start
        for length, stride in zip(source.lengths[:0:-1], source.strides[-2:0:-1], strict=True):
            view, cell = view.moved(cell % length * stride), cell // length
        return view.moved(cell * source.strides[0])

    starts = [snapshot(cells[lane]) for lane in range(LANES)]
    return lambda channel: pack([each.moved(channel * source.strides[-1])[0] for each in starts])


@kernel
def load(source: Source, cells: Buffer, count: Value, raw: Buffer, out: Buffer) -> None:
    """Centre and rotate the snapshots of ``cells``, ``(count, LANES)``; a blank one becomes NaN."""
    (made, N), n = source.rotation.shape, out.shape[1]
    for own in loop(count):
        read, blank = reader(source, cells[own]), Variable(pack(source.blank_zeros) > 0)
        for k in loop(N):
            raw[k] = (x := read(k)) - source.centre[k]
            blank.set(blank & x.is_zero())
        raw[0] = where(blank, np.nan, raw[0])
        out[own, 0] = 1.0
        for i in loop(0, made, together := sums_at_once(out)):
            channels = [minimum(i + k, made - 1) for k in range(together)]
            totals = [Variable(out.zero) for _ in channels]
            for k in loop(N):
                for channel, total in zip(channels, totals, strict=True):
                    total += raw[k] * source.rotation[channel, k]
            for channel, total in zip(channels, totals, strict=True):
                out[own, n - made + channel] = total


def keep_lanes(snapshot: Buffer, kept: list[Value]) -> None:
    """Set a snapshot to zero in the other lanes, so that it adds nothing to their sums."""
    mask = pack(kept) > 0
    for k in loop(snapshot.shape[0]):
        snapshot[k] = where(mask, snapshot[k], 0.0)


def _add_some(to: Buffer, start: Buffer, snapshots: list[Buffer]) -> None:
    """Add a few outer products in one pass over the matrix."""
    for i in loop(snapshots[0].shape[0]):
        factors = [each[i].conj() for each in snapshots]
        for j in loop(i + 1):
            products = (each[j] * factor for each, factor in zip(snapshots, factors, strict=True))
            row(to, i)[j] = sum(products, start=row(start, i)[j])


@kernel
def add_outer_products(
    to: Buffer, start: Buffer, snapshots: Buffer, chosen: Buffer, count: Value
) -> None:
    """Set a matrix to another plus ``z^H z`` for the chosen snapshots; the last of all is zero."""
    done, zero = Variable(0), snapshots.shape[0] - 1
    with forever() as leave_if:
        leave_if((done >= count) & (done > 0))
        source = to.or_else(done > 0, start)
        four = [snapshots[where(done + k < count, chosen[done + k], zero)] for k in range(4)]
        with when(count - done > 2):
            _add_some(to, source, four)
        with when(count - done <= 2):
            _add_some(to, source, four[:2])
        done += 4
