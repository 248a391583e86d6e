"""Putting labelled values into the order of other labels."""

import pandas as pd

from .._typing import Array
from ._containers import Data


def align_to_channels(data: Data, channels: pd.Index | None) -> Array:
    """Return a basis with its labelled axis first, in the order of the data's channels."""
    if channels is None or data.dims:
        return data.values
    for axis, labels in data.labels.items():
        named = not isinstance(labels, pd.RangeIndex) and labels.is_unique
        if named and len(labels) == len(channels) and set(labels) == set(channels):
            return data.values.swapaxes(0, axis)[labels.get_indexer(channels)]
    return data.values
