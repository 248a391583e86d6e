"""Measured against nominal Pfa."""

from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from ..diagnostics import check_calibration
from ._base import Display, line_style


class PfaCalibrationDisplay(Display):
    """Measured against nominal Pfa, with intervals. On the diagonal, the model holds.

    Parameters
    ----------
    table : DataFrame
        The ``table`` of a :class:`~skdetect.diagnostics.CalibrationReport`, or several joined.

    Attributes
    ----------
    errorbars_, ax_, figure_ : matplotlib objects
        Set by :meth:`plot`.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    @classmethod
    def from_estimator(cls, detector: Any, X: ArrayLike, *, ax: Any = None, **kwargs: Any) -> Self:
        """Plot the result of ``check_calibration(detector, X, **kwargs)``."""
        return cls(check_calibration(detector, X, **kwargs).table).plot(ax)

    def plot(self, ax: Any = None, **errorbar_kwargs: Any) -> Self:
        """Draw on ``ax``; other keyword arguments go to ``Axes.errorbar``."""
        ax, ends = self._axes(ax), self.table["nominal_pfa"].agg(["min", "max"]) * [0.7, 1.4]
        ax.plot(ends, ends, color="0.5", linestyle=":")
        defaults = {"markersize": 4, "capsize": 3}
        marker = {} if errorbar_kwargs.get("fmt") else {"marker": "o"}
        self.errorbars_ = []
        for name, rows in self.table.groupby("detector", sort=False):
            errors = [rows["pfa"] - rows["pfa_low"], rows["pfa_high"] - rows["pfa"]]
            style = line_style({"label": name, **defaults, **marker}, errorbar_kwargs)
            self.errorbars_.append(ax.errorbar(rows["nominal_pfa"], rows["pfa"], errors, **style))
        ax.set(xscale="log", yscale="log", xlabel="Nominal Pfa", ylabel="Measured Pfa")
        ax.grid(alpha=0.3)
        ax.legend()
        return self
