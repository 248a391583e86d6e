"""What every display shares."""

from typing import Any

from .._optional import require


class Display:
    """A plot that keeps its data, and after ``plot`` its ``ax_`` and ``figure_``."""

    def _axes(self, ax: Any) -> Any:
        if ax is None:
            ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        self.ax_, self.figure_ = ax, ax.figure
        return ax
