"""Contours of Pd over SINR and mismatch."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ._base import Display


class MismatchDisplay(Display):
    """Contours of Pd over SINR and ``cos2``, which show how selective a detector is.

    Parameters
    ----------
    sinr_db : array-like of shape (n_sinr,)
        The horizontal axis.
    cos2 : array-like of shape (n_cos2,)
        The vertical axis.
    pd : array-like of shape (n_cos2, n_sinr)
        The probability of detection.

    Attributes
    ----------
    contours_, ax_, figure_ : matplotlib objects
        Set by :meth:`plot`.
    """

    def __init__(self, sinr_db: ArrayLike, cos2: ArrayLike, pd: ArrayLike) -> None:
        self.sinr_db, self.cos2, self.pd = sinr_db, cos2, pd

    @classmethod
    def from_estimator(
        cls,
        detector: Any,
        sinr_db: ArrayLike = range(5, 31),
        cos2: ArrayLike | None = None,
        *,
        swerling: int = 0,
        ax: Any = None,
    ) -> Self:
        """Plot the exact Pd of a fitted detector, or of a ``Performance``.

        By default ``cos2`` runs from 0 to 1.
        """
        performance = detector if hasattr(detector, "pd") else detector.performance_
        sinr_db = np.ravel(sinr_db)
        cos2 = np.ravel(np.linspace(0, 1, 41) if cos2 is None else cos2)
        pd = performance.pd(sinr_db, cos2=cos2[:, None], swerling=swerling)
        return cls(sinr_db, cos2, pd).plot(ax)

    def plot(self, ax: Any = None, **contour_kwargs: Any) -> Self:
        """Draw the contours on ``ax``; other keyword arguments go to ``Axes.contour``."""
        ax = self._axes(ax)
        style = {"levels": [0.1, 0.5, 0.9], "colors": ["C0", "C1", "C2"]} | contour_kwargs
        if style.get("cmap") is not None:
            del style["colors"]
        self.contours_ = ax.contour(self.sinr_db, self.cos2, self.pd, **style)
        ax.clabel(self.contours_, fmt="Pd %g")
        ax.set(xlabel="SINR (dB)", ylabel="cos² of the mismatch")
        ax.grid(alpha=0.3)
        return self
