"""A scan as a picture."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from .._validation import unpack
from ..sliding import ScanResult, SlidingDetector, strongest
from ._base import Display, place_labels


class DetectionMapDisplay(Display):
    """A map of a scan, with its detections ringed.

    Parameters
    ----------
    values : array-like of shape (n_rows, n_columns) or (n_cells,)
        What to show. Axis 0 runs upwards; one axis alone is drawn as a line.
    marks : array-like of shape (n_marks, values.ndim)
        The indices of the cells to ring, which may lie between cells.
    label : str
        What the values are.
    axis_names : sequence of str
        The names of the axes of ``values``.

    Attributes
    ----------
    image_, marks_, ax_, figure_ : matplotlib objects
        Set by :meth:`plot`.
    """

    objects_: Any

    def __init__(self, values: ArrayLike, marks: ArrayLike, label: str, axis_names: Any) -> None:
        self.values, self.marks, self.label, self.axis_names = values, marks, label, axis_names

    @classmethod
    def from_result(
        cls, result: ScanResult, *, peaks: Any = True, ax: Any = None, **image_kwargs: Any
    ) -> Self:
        """Plot ``-log10`` of each cell's best p-value, or its statistic if it has no p-value.

        ``peaks`` is as in ``to_frame``; other keyword arguments go to :meth:`plot`.
        """
        result = result.compute()
        values, p_value = strongest(result)
        marks = result.to_frame(peaks).iloc[:, : values.ndim].to_numpy()
        display = cls._of(values, p_value, result.statistic, marks)
        return display.plot(ax, **image_kwargs)

    @classmethod
    def from_estimator(
        cls,
        detector: SlidingDetector,
        X: Any,
        *,
        axes: Any = None,
        exclude: Any = None,
        ax: Any = None,
        **image_kwargs: Any,
    ) -> Self:
        """Plot a fitted ``SlidingDetector``'s p-values, and ring its objects, kept as ``objects_``.

        The strongest are labelled with their place in the bank. ``axes`` and ``exclude`` are as
        in ``objects``; other keyword arguments go to :meth:`plot`.
        """
        known, objects = detector.pfa_ is not None, detector.objects(X, axes, exclude=exclude)
        values = (detector.p_value if known else detector.statistic)(X, exclude=exclude)
        fine = objects.filter(regex=r"^(axis_\d+|.*_index)_fine$").iloc[:, : values.ndim]
        display = cls._of(values, values if known else None, values, fine.to_numpy())
        display.plot(ax, **image_kwargs).objects_ = objects
        if "bank" in objects:
            place_labels(display.marks_, _places_in_bank(objects), "red")
        return display

    @classmethod
    def _of(cls, values: Any, p_value: Any, labelled: Any, marks: Array) -> Self:
        values, label = np.asarray(values), "Statistic"
        if p_value is not None:
            values, label = -np.log10(np.maximum(np.asarray(p_value), 1e-300)), "-log10 p-value"
        if values.ndim > 2:
            raise ValueError(f"A map has one or two axes, not {values.ndim}. Scan a slice of X.")
        names = (unpack(labelled).dims or ("axis 0", "axis 1"))[: values.ndim]
        return cls(values, marks, label, [f"{name} (cell)" for name in names])

    def plot(self, ax: Any = None, **image_kwargs: Any) -> Self:
        """Draw on ``ax``; other keyword arguments go to ``Axes.imshow``, or ``plot`` for a line."""
        ax, values = self._axes(ax), np.asarray(self.values)
        marks = np.asarray(self.marks, float).reshape(-1, values.ndim).T
        if values.ndim == 1:
            (self.image_,) = ax.plot(values, **image_kwargs)
            x, y = marks[0], values[marks[0].round().astype(int) % len(values)]
            labels = (self.axis_names[0], self.label)
        else:
            self.image_ = ax.imshow(values, **{"origin": "lower", "aspect": "auto"} | image_kwargs)
            self.figure_.colorbar(self.image_, ax=ax, label=self.label)
            left, right, *ends = self.image_.get_extent()
            first, last = ends if self.image_.origin == "lower" else ends[::-1]
            x = left + (marks[1] + 0.5) * ((right - left) / values.shape[1])
            y = first + (marks[0] + 0.5) * ((last - first) / values.shape[0])
            unit = "" if image_kwargs.get("extent") is None else " (cell)"
            up, across = (str(name).removesuffix(unit) for name in self.axis_names)
            labels = across, up
        ring = {"s": 90, "facecolors": "none", "edgecolors": "red", "linewidths": 1}
        self.marks_ = ax.scatter(x, y, transform=self.image_.get_transform(), **ring)
        ax.set(xlabel=labels[0], ylabel=labels[1])
        return self


def _places_in_bank(objects: Any) -> list[str]:
    """Return each object's place as text, by the bank's first label if it has any."""
    name = objects.columns[objects.columns.get_loc("bank") + 1]
    name = "bank" if str(name).endswith("_fine") else name
    places = objects.get(f"{name}_fine", objects[name])
    if places.dtype.kind == "f":
        places = [format(each, ".2g" if abs(each) < 99 else ".0f") for each in places]
    return [f"{name} {each}" for each in places]
