"""What the displays share: their axes, the style of lines, and labels that can be read."""

from itertools import cycle, product
from typing import Any

from .._optional import require
from .._validation import Stamped

_MOST_LABELS = 8  # more would hide the picture
_MOST_MARKS = 200  # keeping clear of more would be slow, and futile
_HEIGHTS, _SIDES = (0, 14, -14, 28, -28, 42, -42), {"left": 9, "right": -9}  # in points


def line_style(defaults: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return a line's keywords: the given ones win, under any alias such as ``ms`` or ``ls``."""
    line = require("matplotlib.lines", "plot").Line2D
    return defaults | require("matplotlib.cbook", "plot").normalize_kwargs(given, line)


class Display(Stamped):
    """A plot that keeps its data, and after ``plot`` its ``ax_`` and ``figure_``."""

    def _axes(self, ax: Any) -> Any:
        if ax is None:
            ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        self.ax_, self.figure_ = ax, ax.figure
        return ax


def place_labels(marks: Any, labels: list[str], color: str) -> None:
    """Label the first marks, each at the nearest place that covers least of the others."""
    ax, box = marks.axes, require("matplotlib.transforms", "plot").Bbox
    ax.figure.figure.draw_without_rendering()  # the whole figure's layout moves the axes
    centres = ax.transData.transform(marks.get_offsets()[:_MOST_MARKS])
    radii = cycle((marks.get_sizes() ** 0.5 / 2 + 1) * ax.figure.dpi / 72)  # a size is in points²
    taken = [box([each - r, each + r]) for each, r in zip(centres, radii, strict=False)]
    style = {"textcoords": "offset points", "color": color, "fontsize": "small", "va": "center"}
    for point, words in zip(marks.get_offsets().tolist(), labels[:_MOST_LABELS], strict=False):
        text, tries = ax.annotate(words, point, (0, 0), **style), []
        for height, side in product(_HEIGHTS, _SIDES):
            text.set(position=(_SIDES[side], height), ha=side)
            extent = text.get_window_extent()
            outside = not all(ax.bbox.contains(*corner) for corner in extent.get_points())
            tries.append((extent.count_overlaps(taken) + 2 * outside, text.xyann, side, extent))
        _, position, side, extent = min(tries, key=lambda each: each[0])
        text.remove()
        line = {"arrowstyle": "-", "color": color, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 5}
        line["relpos"] = int(side == "right"), 0.5
        leader = line if position[1] else None
        ax.annotate(words, point, position, ha=side, arrowprops=leader, in_layout=False, **style)
        taken += [extent] * 5  # covering a label is far worse than covering a mark
