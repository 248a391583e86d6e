"""What a scan returns."""

from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._optional import require
from .._typing import Array
from ._cube import Maps
from ._plan import ScanPlan
from ._window import check_axis, count_training


class ScanResult:
    """The maps that :func:`~skdetect.scan` returns; it is not built by hand.

    Each map has the shape of ``X`` without its channel axis, plus a last axis for the bank if there
    is one. It is a Dask array or an xarray if ``X`` was.

    Attributes
    ----------
    threshold : float
        The threshold of every cell, in the statistic's units.
    pfa, pfa_std_error : float or None
        Its false-alarm rate per cell and bank member, and that rate's standard error: zero if the
        threshold is exact, and None if the detector is not CFAR.
    n_secondary : int
        K, the number of training cells.
    step : int or (int, int)
        The step that was used.
    """

    def __init__(
        self, plan: ScanPlan, dims: tuple[Any, ...], coords: dict[Any, Any], maps: Maps
    ) -> None:
        self._plan, self._dims, self._maps, spans = plan, dims, maps, plan.spans
        self._coords = {name: each for name, each in coords.items() if dims[-1] not in each.dims}
        self.threshold = plan.point.require_threshold()
        self.pfa, self.pfa_std_error = plan.point.pfa, plan.point.pfa_std_error
        self.n_secondary = count_training(spans)
        self.step = spans[0].step if len(spans) == 1 else tuple(span.step for span in spans)

    def __repr__(self) -> str:
        return (
            f"<ScanResult: shape {self.statistic.shape}, threshold {self.threshold:.6g}, "
            f"K={self.n_secondary}, step={self.step}>"
        )

    @property
    def statistic(self) -> Any:
        """The statistic of each cell; NaN where it depends on missing data."""
        return self._label(self._maps.values, "statistic")

    @cached_property
    def p_value(self) -> Any:
        """The Pfa of a threshold set at each cell's statistic, computed when first read."""
        null = self._plan.point.null
        null.p_value(np.empty(0))  # raises at once if there is no null law
        return self._label(self._maps.apply(null.p_value), "p_value")

    @cached_property
    def detections(self) -> Any:
        """True where the statistic exceeds the threshold."""
        return self._label(self._maps.values > self.threshold, "detections")

    def compute(self, **kwargs: Any) -> "ScanResult":
        """Return a lazy result in memory, with the warnings that ``scan`` put off.

        Keyword arguments go to Dask's ``compute``.
        """
        maps = self._maps.compute(**kwargs)
        return (
            self if maps is self._maps else ScanResult(self._plan, self._dims, self._coords, maps)
        )

    def to_frame(self, peaks: Any = False) -> pd.DataFrame:
        """List the cells with a detection, strongest first. A lazy result is computed by blocks.

        Parameters
        ----------
        peaks : bool or sequence of axes, default=False
            Keep only the cells that beat their adjacent cells, diagonals included: along the
            window's axes if true, or along the axes given.

        Returns
        -------
        DataFrame
            The cell's indices (``axis_0``, ...; for an xarray ``<dim>_index`` and the coordinates),
            ``bank`` (the best member, if there is a bank), ``statistic`` and ``p_value``. The
            p-value is that member's own, with no allowance for having tried the others.
        """
        shape, null = self._maps.values.shape[:-1], self._plan.point.null
        axes = self._peak_axes(peaks, len(shape))
        blocks = self._maps.each_block(partial(_find, threshold=self.threshold))
        cells, member, statistic = map(np.concatenate, zip(*blocks, strict=True))
        order = np.lexsort((*cells.T[::-1], -statistic))
        if axes and len(order):
            wrapped = [span.axis for span in self._plan.spans if span.wrap]
            order = order[_are_peaks(cells[order], shape, axes, wrapped)]
        columns = self._index_columns(cells[order].T)
        if self._plan.problem.bank is not None:
            columns["bank"] = member[order]
        columns["statistic"] = statistic = statistic[order]
        columns["p_value"] = null.p_value(statistic) if null.known else statistic * np.nan
        return pd.DataFrame(columns)

    def _peak_axes(self, peaks: Any, ndim: int) -> list[int]:
        if isinstance(peaks, bool | np.bool_):
            return [span.axis for span in self._plan.spans] if peaks else []
        return [
            check_axis(each, ndim + 1, self._dims)
            for each in (peaks if np.ndim(peaks) else [peaks])
        ]

    def _index_columns(self, indices: Array) -> dict[Any, Array]:
        if not self._dims:
            return {f"axis_{k}": index for k, index in enumerate(indices)}
        by_dim = dict(zip(self._dims, indices, strict=False))
        columns = {f"{dim}_index": index for dim, index in by_dim.items()}
        for name, coord in self._coords.items():
            if coord.dims:
                columns[name] = _coordinate_at(coord, [by_dim[dim] for dim in coord.dims])
        return columns

    def _label(self, values: Any, name: str) -> Any:
        banked = self._plan.problem.bank is not None
        values, dims = (values, ("bank",)) if banked else (values[..., 0], ())
        if not self._dims:
            return values
        return require("xarray", "dask").DataArray(
            values, self._coords, self._dims[:-1] + dims, name
        )


def _coordinate_at(coord: Any, indices: list[Array]) -> Any:
    """Return a coordinate's values at some cells; an index keeps their time zone."""
    return coord.to_index()[indices[0]] if coord.ndim == 1 else np.asarray(coord)[tuple(indices)]


def strongest(result: ScanResult) -> tuple[Array, Array | None]:
    """Return each cell's best statistic over the bank, and its p-value if there is a null law."""
    best, null = result._maps.values.max(axis=-1), result._plan.point.null
    return best, null.p_value(best) if null.known else None


def _find(values: Array, origin: Array, threshold: float) -> tuple[Array, Array, Array]:
    """Return a block's detected cells, and their best members and statistics."""
    best = values.max(axis=-1) if values.shape[-1] > 1 else values[..., 0]
    hit = best > threshold
    return np.argwhere(hit) + origin[:-1], values[hit].argmax(axis=-1), best[hit]


def _are_peaks(cells: Array, shape: tuple[int, ...], axes: list[int], wrapped: list[int]) -> Array:
    """Tell which cells, listed strongest first, have no earlier one beside them."""
    places = pd.Index(np.ravel_multi_index(tuple(cells.T), shape))
    modes: Any = ["wrap" if axis in wrapped else "clip" for axis in range(len(shape))]
    peak = np.ones(len(cells), bool)
    for shift in product((-1, 0, 1), repeat=len(axes)):
        moved = cells.copy()
        moved[:, axes] += shift
        rank = places.get_indexer(np.ravel_multi_index(tuple(moved.T), shape, mode=modes))
        peak &= (rank < 0) | (rank >= np.arange(len(cells)))
    return peak
