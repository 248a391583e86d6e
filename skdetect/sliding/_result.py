"""What a scan returns."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._optional import require
from .._typing import Array
from ..detectors._calibration import Calibration
from ..exceptions import DataWarning
from . import _lazy
from ._window import Span, check_axis, count_training


@dataclass(frozen=True)
class Labels:
    """An xarray's dimension names, and its coordinates but for the channels'."""

    dims: tuple[Any, ...]
    coords: dict[Any, Any]

    @classmethod
    def of(cls, X: Any) -> "Labels | None":
        if not (hasattr(X, "dims") and hasattr(X, "coords")):
            return None
        dims = tuple(X.dims)
        return cls(
            dims, {name: c.variable for name, c in X.coords.items() if dims[-1] not in c.dims}
        )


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
        self,
        calibration: Calibration,
        spans: tuple[Span, ...],
        banked: bool,
        labels: Labels | None,
        statistic: Any,
        inspect: Callable[[], None] | None = None,
    ) -> None:
        self._calibration, self._spans, self._banked = calibration, spans, banked
        self._labels, self._statistic, self._inspect = labels, statistic, inspect
        self.threshold = calibration.require_threshold()
        self.pfa, self.pfa_std_error = calibration.pfa, calibration.pfa_std_error
        self.n_secondary = count_training(spans)
        self.step = spans[0].step if len(spans) == 1 else tuple(span.step for span in spans)

    def __repr__(self) -> str:
        return (
            f"<ScanResult: shape {self._statistic.shape}, threshold {self.threshold:.6g}, "
            f"K={self.n_secondary}, step={self.step}>"
        )

    @property
    def statistic(self) -> Any:
        """The statistic of each cell; NaN where it depends on missing data."""
        return self._label(self._statistic, "statistic")

    @cached_property
    def p_value(self) -> Any:
        """The Pfa of a threshold set at each cell's statistic, computed when first read."""
        self._calibration.performance  # noqa: B018 (raises at once if there is no null law)
        values, convert = self._statistic, self._calibration.p_value
        lazy = self._inspect is not None
        return self._label(
            values.map_blocks(convert, dtype=float) if lazy else convert(values), "p_value"
        )

    @cached_property
    def detections(self) -> Any:
        """True where the statistic exceeds the threshold."""
        return self._label(self._statistic > self.threshold, "detections")

    def compute(self, **kwargs: Any) -> "ScanResult":
        """Return a lazy result in memory, with the warnings that ``scan`` put off.

        Keyword arguments go to Dask's ``compute``.
        """
        if self._inspect is None:
            return self
        self._inspect()
        statistic = self._statistic.compute(**kwargs)
        warn_if_missing(statistic[..., 0] if self._banked else statistic)
        return ScanResult(self._calibration, self._spans, self._banked, self._labels, statistic)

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
        values = self._statistic if self._banked else self._statistic[..., None]
        shape, find = values.shape[:-1], partial(_find, threshold=self.threshold)
        axes = self._peak_axes(peaks, len(shape))
        if self._inspect is None:
            blocks = [find(values, np.zeros(values.ndim, int))]
        else:
            self._inspect()
            blocks = _lazy.each_block(find, values)
            _warn_count(sum(block[3] for block in blocks), int(np.prod(shape)))
        cells, member, statistic = (np.concatenate([b[k] for b in blocks]) for k in range(3))
        order = np.lexsort((*cells.T[::-1], -statistic))
        if axes and len(order):
            wrapped = [span.axis for span in self._spans if span.wrap]
            order = order[_are_peaks(cells[order], shape, axes, wrapped)]
        columns = self._index_columns(cells[order].T)
        if self._banked:
            columns["bank"] = member[order]
        columns["statistic"] = statistic = statistic[order]
        known = self._calibration.law != "none"
        columns["p_value"] = self._calibration.p_value(statistic) if known else statistic * np.nan
        return pd.DataFrame(columns)

    def _peak_axes(self, peaks: Any, ndim: int) -> list[int]:
        if isinstance(peaks, bool | np.bool_):
            return [span.axis for span in self._spans] if peaks else []
        names = self._labels.dims if self._labels else ()
        return [
            check_axis(each, ndim + 1, names) for each in (peaks if np.ndim(peaks) else [peaks])
        ]

    def _index_columns(self, indices: Array) -> dict[Any, Array]:
        if self._labels is None:
            return {f"axis_{k}": index for k, index in enumerate(indices)}
        by_dim = dict(zip(self._labels.dims, indices, strict=False))
        columns = {f"{dim}_index": index for dim, index in by_dim.items()}
        for name, coord in self._labels.coords.items():
            if coord.dims:
                columns[name] = np.asarray(coord)[tuple(by_dim[dim] for dim in coord.dims)]
        return columns

    def _label(self, values: Any, name: str) -> Any:
        if self._labels is None:
            return values
        dims = self._labels.dims[:-1] + (("bank",) if self._banked else ())
        return require("xarray", "dask").DataArray(values, self._labels.coords, dims, name)


def _find(values: Array, origin: Array, threshold: float) -> tuple[Array, Array, Array, int]:
    """Return a block's detected cells, their best members and statistics, and its NaN count."""
    best = values.max(axis=-1) if values.shape[-1] > 1 else values[..., 0]
    hit = best > threshold
    return (
        np.argwhere(hit) + origin[:-1],
        values[hit].argmax(axis=-1),
        best[hit],
        np.isnan(best).sum(),
    )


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


def warn_if_missing(statistic: Array) -> None:
    """Warn once, with their number, if some cells have no result."""
    if np.isnan(statistic.max()):
        flat, size = statistic.flat, statistic.size
        _warn_count(sum(np.isnan(flat[k : k + 2**20]).sum() for k in range(0, size, 2**20)), size)


def _warn_count(missing: int, total: int) -> None:
    if missing:
        warnings.warn(
            f"{missing} of {total} cells have no result and give no detection: they depend on a "
            "snapshot that is NaN, inf, masked or blanked, or their training cells are singular.",
            DataWarning,
            stacklevel=4,
        )
