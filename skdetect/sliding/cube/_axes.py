"""A cube's axes of cells: their names and coordinates, for maps and tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._optional import require
from ..._typing import Array
from ..._validation import Data, align, are_positions, unpack
from ..window import Span, check_axis


@dataclass(frozen=True)
class Axes:
    """``dims``, which ends in the channels', and ``coords`` are an xarray's, or else empty."""

    shape: tuple[int, ...]
    dims: tuple[Any, ...]
    coords: dict[Any, Any]
    wrapped: tuple[int, ...]
    bare: bool  # true if the data came as a map, with no axis of channels
    labels: tuple[tuple[Any, int, Array], ...] = ()  # pandas' levels, each with its name and axis

    @classmethod
    def of(cls, data: Data, spans: tuple[Span, ...]) -> "Axes":
        coords = {key: each for key, each in data.coords.items() if data.dims[-1] not in each.dims}
        wrapped = tuple(span.axis for span in spans if span.wrap)
        shape, unnamed = data.values.shape[:-1], ("index", "columns")
        labels = tuple(
            (unnamed[axis] + "_" * k if name is None else name, axis, level.to_numpy())
            for axis, index in data.labels.items()
            if axis < len(shape) and not data.dims
            for k, name in enumerate(index.names)
            if not are_positions(level := index.get_level_values(k)) or name is not None
        )
        return cls(shape, data.dims, coords, wrapped, data.bare, labels)

    def numbers(self, axes: Any) -> list[int]:
        """Return the numbers of one axis or several, given by number or name."""
        axes = axes if np.ndim(axes) else [axes]
        return [check_axis(each, len(self.shape) + 1, self.dims, self.bare) for each in axes]

    def label(self, values: Any, name: str, extra: tuple[str, ...] = ()) -> Any:
        """Return a map as an xarray if the data was one."""
        if not self.dims:
            return values
        xarray = require("xarray", "dask")
        return xarray.DataArray(values, self.coords, self.dims[:-1] + extra, name)

    def _index_names(self) -> list[str]:
        numbered = [f"axis_{k}" for k in range(len(self.shape))]
        return [f"{dim}_index" for dim in self.dims[:-1]] or numbered

    def _lines(self) -> list[tuple[Any, int, pd.Index]]:
        """Return each coordinate that runs along one axis, after its name and that axis."""
        return [(name, axis, pd.Index(values)) for name, axis, values in self.labels] + [
            (name, self.dims.index(coord.dims[0]), coord.to_index())  # which keeps a time zone
            for name, coord in self.coords.items()
            if coord.ndim == 1
        ]

    def columns(self, cells: Array) -> dict[Any, Any]:
        """Return the columns that name some cells: their indices, and their coordinates."""
        columns: dict[Any, Any] = dict(zip(self._index_names(), cells.T, strict=True))
        for name, axis, index in self._lines():
            columns.setdefault(name, index[cells[:, axis]])
        for name, coord in self.coords.items():
            if coord.ndim > 1:
                indices = tuple(cells[:, self.dims.index(dim)] for dim in coord.dims)
                columns[name] = np.asarray(coord)[indices]
        return columns

    def fine_columns(self, positions: Array) -> dict[Any, Any]:
        """Return the same for positions between cells, with the coordinates that are numbers."""
        columns: dict[Any, Any] = dict(zip(self._index_names(), positions.T, strict=True))
        for name, axis, index in self._lines():
            if index.dtype.kind in "iuf" and len(index) > 1:
                columns.setdefault(name, _between(index.to_numpy(float), positions[:, axis]))
        return columns


def _between(values: Array, positions: Array) -> Array:
    """Interpolate a coordinate, but not across a jump, as in an FFT's order or from 359 to 0."""
    steps, nearest = np.diff(values), np.clip(np.round(positions).astype(int), 0, len(values) - 1)
    below = np.clip(np.floor(positions).astype(int), 0, len(steps) - 1)
    around = np.clip(below - 1, 0, max(len(steps) - 3, 0))[:, None] + np.arange(min(3, len(steps)))
    own, usual = steps[below], np.median(steps[around], axis=1)
    jumps = (own * usual < 0) | (np.abs(own) > 3 * np.abs(usual))
    return values[nearest] + (positions - nearest) * np.where(jumps, usual, own)


def read_map(given: Any, data: Data, name: str) -> Data:
    """Open a map of the data's cells, in the order of their axes and labels."""
    own, grid = unpack(given, name, lazy=data.lazy), data.values.shape[:-1]
    order = list(range(own.values.ndim))
    if own.dims and sorted(map(str, own.dims)) == sorted(map(str, data.dims[:-1])):
        order = [own.dims.index(dim) for dim in data.dims[:-1]]
    if own.values.dtype.kind not in "biuf" or tuple(own.values.shape[k] for k in order) != grid:
        raise ValueError(
            f"{name} must be a map of numbers or booleans, with one for each cell: shape {grid}. "
            f"Got {own.values.dtype} of shape {own.values.shape}."
        )
    values = own.values.map_blocks(_filled, dtype=float) if own.lazy else own.filled()
    values = values.transpose(order)
    for axis, source in enumerate(order):
        if source in own.labels:
            along = Data(np.arange(grid[axis]), labels={0: own.labels[source]})
            places = align(along, 0, data.labels.get(axis), name, "X")
            values = values if places is along.values else values[(slice(None),) * axis + (places,)]
    return Data(values)


def _filled(block: Array) -> Array:
    return np.asarray(unpack(block).filled(), float)
