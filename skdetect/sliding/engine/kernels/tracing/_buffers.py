"""Arrays in a kernel."""

import threading
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from ....._typing import Array
from .. import LANES
from ._code import ADDRESS, BOOL, INT, MASK, REAL, VECTOR, Register, cast, do, emit, intrinsic
from ._values import Number, Value, padded, value, widen
from .functions import pack

# A complex pack is eight real parts followed by eight imaginary ones.
PACK = np.dtype([("real", float, LANES)])
COMPLEX_PACK = np.dtype([("real", float, LANES), ("imag", float, LANES)])


class Memory(threading.local):
    """Each thread keeps its own between calls: threads that map new memory wait on each other."""

    def packs(self, name: str, *shape: int, dtype: Any = float) -> Array:
        """Return an array of real or complex packs that starts on a cache line."""
        kind = COMPLEX_PACK if np.dtype(dtype).kind == "c" else PACK
        size = prod(shape) * kind.itemsize
        if (raw := vars(self).get(name)) is None or len(raw) < size:
            raw = np.empty(size + 64, np.uint8)
            raw = vars(self)[name] = raw[-raw.ctypes.data % 64 :][:size]
        return raw[:size].view(kind).reshape(shape)


@dataclass(frozen=True)
class Buffer:
    """A C-contiguous array. An index for fewer axes than it has, or ``[start:]``, gives a view.

    Numbers of any width and byte order are read as 64-bit ones, which alone can be written.
    """

    address: Register
    dtype: np.dtype
    shape: tuple[Any, ...]

    @classmethod
    def of_array(cls, array: Register, dtype: np.dtype, ndim: int) -> "Buffer":
        """Open a NumPy array as ``PyArray_DATA`` and ``PyArray_DIMS`` do in NumPy's C interface.

        Asking for each array's address in Python would take longer than a small kernel runs.
        """
        fields = cls(array, np.dtype(np.intp), (3,)).moved(object.__basicsize__)
        data, lengths = (cast("inttoptr", fields[k].only, ADDRESS) for k in (0, 2))
        return cls(data, dtype, tuple(replace(fields, address=lengths)[k] for k in range(ndim)))

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c" or self.dtype == COMPLEX_PACK

    @property
    def zero(self) -> Value:
        return pack(0j if self.is_complex else 0.0)

    def moved(self, size: Number) -> "Buffer":
        """Return the array that starts ``size`` bytes further on."""
        step = f"getelementptr i8, {self.address}, {value(size).only}"
        return replace(self, address=emit(ADDRESS, step))

    def as_packs(self) -> "Buffer":
        """View real numbers, or the planes of complex packs, as real packs."""
        return Buffer(self.address, PACK, (0,))

    def as_numbers(self) -> "Buffer":
        return Buffer(self.address, np.dtype(float), (0,))

    def pack_at(self, start: Number) -> Value:
        """Return eight consecutive real numbers or truth values, as a pack."""
        if self.dtype.kind != "b":
            return self[start:].as_packs()[0]
        (flags,) = self[start:]._load(f"<{LANES} x i8>")
        return Value.of(emit(MASK, f"icmp ne {flags}, zeroinitializer"))

    def or_else(self, condition: Value, other: "Buffer") -> "Buffer":
        """Return this array if a condition holds, or else another of the same kind and shape."""
        choice = f"select {condition.only}, {self.address}, {other.address}"
        return replace(self, address=emit(ADDRESS, choice))

    def lane(self, lane: Number) -> "Lane":
        return Lane(self.moved(8 * lane))

    def _view(self, index: Any) -> "Buffer":
        view = self
        for each in index if isinstance(index, tuple) else (index,):
            sliced, rest = isinstance(each, slice), view.shape[1:]
            start = each.start if sliced else each
            shape = (view.shape[0] - start, *rest) if sliced else rest
            view = replace(view.moved(prod(rest, start=start * self.dtype.itemsize)), shape=shape)
        return view

    def _pointers(self, kind: str) -> list[Register]:
        planes = [self, self.moved(self.dtype.itemsize // 2)] if self.is_complex else [self]
        return [cast("bitcast", each.address, f"{kind}*") for each in planes]

    def _load(self, kind: str) -> list[Register]:
        return [emit(kind, f"load {kind}, {each}, align 1") for each in self._pointers(kind)]

    def __getitem__(self, index: Any) -> Any:
        view, dtype = self._view(index), self.dtype
        if view.shape or dtype.names:
            return view if view.shape else Value.of(*view._load(VECTOR))
        bits = 8 * dtype.itemsize // (1 + self.is_complex)
        parts = [x if dtype.isnative else intrinsic("bswap", x) for x in view._load(f"i{bits}")]
        if dtype.kind in "fc":
            stored = REAL if bits == 64 else "float"
            return Value.of(*(cast("fpext", cast("bitcast", x, stored), REAL) for x in parts))
        if dtype.kind == "b":
            return Value.of(emit(BOOL, f"icmp ne {parts[0]}, 0"))
        return Value.of(cast("sext" if dtype.kind == "i" else "zext", parts[0], INT))

    def __setitem__(self, index: Any, number: Number) -> None:
        kind = VECTOR if self.dtype.names else REAL if self.dtype.kind in "fc" else INT
        assert self.dtype.itemsize >= 8
        pointers = self._view(index)._pointers(kind)
        for pointer, plane in zip(pointers, padded(number, len(pointers)), strict=True):
            do(f"store {widen(plane, kind)}, {pointer}, align 8")


@dataclass(frozen=True)
class Lane:
    """The numbers in one lane of an array of packs."""

    _packs: Buffer

    def __getitem__(self, index: Number) -> Value:
        return Value.of(*self._packs._view(index)._load(REAL))
