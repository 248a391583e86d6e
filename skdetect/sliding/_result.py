"""What a scan returns."""

from copy import copy
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import pandas as pd

from .._typing import Array
from .._validation import Stamped
from ..theory import OperatingPoint
from .cube import Axes, Maps
from .engine import ScanPlan
from .objects import Grid, Hits
from .window import count_training, per_axis


class ScanResult(Stamped):
    """The maps that a scan returns; it is not built by hand.

    Each map has the shape of ``X`` without its channel axis, plus a last axis for the bank if there
    is one. It is a Dask array or an xarray if ``X`` was.

    Attributes
    ----------
    threshold : float
        The threshold of every cell, in the statistic's units.
    threshold_method : {"exact", "simulation", "held-out", "given"}
        How it was obtained.
    pfa, pfa_std_error : float or None
        Its false-alarm rate per cell and bank member, and that rate's standard error: zero if the
        threshold is exact, and None if the detector is not CFAR. A held-out rate is a whole cell's.
    n_secondary : int
        K, the number of training cells.
    step : int or (int, int)
        The step that was used.
    """

    def __init__(self, plan: ScanPlan, point: OperatingPoint, axes: Axes, maps: Maps) -> None:
        self._law, self._axes, self._maps = point.null, axes, maps
        self._window_axes = [span.axis for span in plan.spans]
        self._has_bank = plan.problem.signal.is_bank
        self.threshold, self.threshold_method = cast(float, point.threshold), point.method
        self.pfa, self.pfa_std_error = point.pfa, point.pfa_std_error
        self.n_secondary, self.step = count_training(plan.spans), per_axis(plan.spans, "step")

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
        null = self._law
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
        if maps is self._maps:
            return self
        result = copy(self)
        result._maps = maps
        for name in ("p_value", "detections"):  # which may have been read while they were lazy
            vars(result).pop(name, None)
        return result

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
        is_flag = isinstance(peaks, bool | np.bool_)
        along = self._window_axes * int(peaks) if is_flag else self._axes.numbers(peaks)
        blocks = self._maps.each_block(partial(_find, threshold=self.threshold))
        cells, member, statistic = map(np.concatenate, zip(*blocks, strict=True))
        order = np.lexsort((*cells.T[::-1], -statistic))
        if along and len(order):
            grid = Grid(self._axes.shape, along, self._axes.wrapped, None)
            hits = Hits(cells[order], member[order], statistic[order], np.ones(len(order), bool))
            order = order[grid.peaks(hits)]
        columns, null = self._axes.columns(cells[order]), self._law
        if self._has_bank:
            columns["bank"] = member[order]
        columns["statistic"] = statistic = statistic[order]
        columns["p_value"] = null.p_value(statistic) if null.known else statistic * np.nan
        return pd.DataFrame(columns)

    def _label(self, values: Any, name: str) -> Any:
        if not self._has_bank:
            return self._axes.label(values[..., 0], name)
        return self._axes.label(values, name, ("bank",))


def strongest(result: ScanResult) -> tuple[Array, Array | None]:
    """Return each cell's best statistic over the bank, and its p-value if there is a null law."""
    best, null = result._maps.values.max(axis=-1), result._law
    return best, null.p_value(best) if null.known else None


def _find(values: Array, origin: Array, threshold: float) -> tuple[Array, Array, Array]:
    """Return a block's detected cells, and their best members and statistics."""
    best = values.max(axis=-1) if values.shape[-1] > 1 else values[..., 0]
    hit = best > threshold
    return np.argwhere(hit) + origin, values[hit].argmax(axis=-1), best[hit]
