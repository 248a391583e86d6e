"""A radar's objects, seen from above."""

from typing import Any, Self

import numpy as np
import pandas as pd

from ._base import Display, place_labels


class BirdsEyeDisplay(Display):
    """A radar's objects from above, in metres, coloured and labelled by their velocity.

    The radar is at the origin and looks up the page, with positive angles to the right. A mark's
    area grows with its ``sinr_db``, and the first eight rows have labels.

    Parameters
    ----------
    table : DataFrame
        From :meth:`~skdetect.SlidingDetector.objects` or :func:`~skdetect.merge_objects`.
    columns : sequence of three names
        Those of the range in metres, the velocity in metres per second, and the angle in degrees.

    Attributes
    ----------
    marks_, ax_, figure_ : matplotlib objects
        Set by :meth:`plot`.
    """

    def __init__(
        self, table: pd.DataFrame, columns: Any = ("range_fine", "velocity_fine", "angle_fine")
    ) -> None:
        self.table, self.columns = table, columns

    def plot(self, ax: Any = None, **scatter_kwargs: Any) -> Self:
        """Draw on ``ax``; other keyword arguments go to ``Axes.scatter``."""
        if len(self.columns) != 3 or not set(self.columns) <= set(self.table.columns):
            raise ValueError(
                f"columns must name the range, velocity and angle among {list(self.table)}; "
                f"got {self.columns}. The angle's column is named after the bank's index."
            )
        distance, velocity, angle = self.table[list(self.columns)].to_numpy(float).T
        points = (distance * [np.sin(np.radians(angle)), np.cos(np.radians(angle))]).T
        ax, fastest = self._axes(ax), np.abs(velocity).max(initial=0) or 1
        style = {"cmap": "coolwarm", "edgecolors": "0.3", "vmin": -fastest, "vmax": fastest}
        if "sinr_db" in self.table:
            style["s"] = np.interp(self.table["sinr_db"], [10, 60], [10, 130])
        self.marks_ = ax.scatter(*points.T, c=velocity, **style | scatter_kwargs)
        self.figure_.colorbar(self.marks_, ax=ax, label="Velocity (m/s), positive when receding")
        ax.plot(0, 0, "k^")
        ax.set_aspect("equal", adjustable="datalim")
        ax.set(xlabel="Across (m)", ylabel="Ahead (m)")
        ax.grid(alpha=0.3)
        place_labels(self.marks_, [f"{each:+z.1f} m/s" for each in velocity], "black")
        return self
