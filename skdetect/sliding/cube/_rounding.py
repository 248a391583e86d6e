"""Cells that hold nothing but rounding errors, which count as blank.

Subtracting the mean over chirps leaves such a zero-Doppler bin. Its errors grow with the clutter
that was subtracted, so beside each other they look like noise with strong targets in it.
"""

import numpy as np

from ..._core import spread
from ..._numerics import energy
from ..._survey import Evidence
from ..._typing import Array
from ..._validation import DOUBLE, to_field

# The errors scale with what was subtracted, which is no longer there to be seen. So they are known
# by the gap between a few slices of the cube and all the others. In single precision, clutter 70 dB
# over the noise leaves a gap of 40 dB. Double precision may hold what was computed in single.
_GAP_SINGLE, _GAP_DOUBLE = 1e-4, 1e-7
_MOST_SLICES, _LEAST_LENGTH = 3, 8  # a wider notch, or one among fewer slices, may be real
_SAMPLE = 12  # cells of a slice, whose median is then within a few dB
_OPERATIONS = 30  # the errors of an FFT or a filter, in units of the data's precision


def find_rounding(evidence: Evidence) -> Array | None:
    """Return the map of those cells, or None if there are none."""
    X, precision, grid = evidence.values, evidence.data.precision, evidence.values.shape[:-1]
    found = np.zeros((1,) * len(grid), bool)
    if not len(evidence.few):
        return None
    with np.errstate(all="ignore"):
        for axis, length in enumerate(grid):
            others = grid[:axis] + grid[axis + 1 :]
            if _LEAST_LENGTH <= length <= 2**14 and np.prod(others) >= _SAMPLE:
                cells = np.unravel_index(spread(int(np.prod(others)), _SAMPLE), others)
                powers = _powers(evidence, np.moveaxis(X, axis, 0)[:, *cells])
                notch = _notch(powers, _GAP_SINGLE if precision > DOUBLE else _GAP_DOUBLE)
                found = found | notch.reshape(-1, *[1] * (len(grid) - axis - 1))
        # An area of any shape counts too, if it is at the level of the rest's own rounding.
        powers = np.sort(_powers(evidence, evidence.few))
        floor = (_OPERATIONS * precision) ** 2 * powers[3 * len(powers) // 4]
        if powers[0] < floor < np.inf:
            found = found | (_powers(evidence, X) < floor)
    return np.broadcast_to(found, grid) if found.any() else None


def _powers(evidence: Evidence, values: Array) -> Array:
    values = to_field(values, evidence.field)
    return values[..., 0] if evidence.kind == "powers" else energy(values)


def _notch(powers: Array, gap: float) -> Array:
    """Mark the few rows whose medians are under ``gap`` times those of all the others."""
    if np.count_nonzero(powers < gap * np.fmax.reduce(powers, None)) < 3:  # too few for a median
        return np.zeros(len(powers), bool)
    ordered = np.sort(np.where(powers > 0, powers, np.nan), axis=1)
    counts = np.count_nonzero(ordered > 0, axis=1)
    levels = np.where(counts > 3, ordered[np.arange(len(ordered)), counts // 2], np.nan)
    lowest = np.sort(levels)[: min(_MOST_SLICES, len(levels) // _LEAST_LENGTH) + 1]
    under_gap = lowest[:-1] < gap * lowest[1:]
    return np.asarray(levels <= np.max(lowest[:-1], where=under_gap, initial=0))
