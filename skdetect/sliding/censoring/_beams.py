"""Telling faint peaks from the speckle of clutter in their own beam, for a window on one axis.

A whitening that is shared by a line takes out only part of the clutter that fills only part of it.
What is left has few dimensions, so it adds little to the energy, but its speckle makes peaks. In
such a peak's own direction, the cells on one side of it are plainly above the noise.
"""

import numpy as np
from scipy.special import gammainccinv

from ..._numerics import batches, energy, hermitian
from ..._typing import Array
from ..window import Span
from ._blocks import PATH, block_length
from ._energy import Whitened, quantile

# The clutter is measured by 32 cells on each side, at the quantile that leaves room for a crowd.
# With fewer, chance would leave some of a weak crowd uncensored.
_SIDE, _SHARE = 32, 0.7
_RAISED = 2  # times the noise; chance and uncensored targets seldom reach this, so it is clutter
_STEERED = 2.5  # how much higher a peak must be, since the beam was steered at the peak itself


def is_speckle(cells: Array, others: Array, span: Span, fit: Whitened, rate: float) -> Array:
    """Tell for some cells whether the ``others`` near them exceed their power at this ``rate``."""
    half = 1 if fit.whiteners.dtype.kind == "c" else 0.5
    usual, fence = gammainccinv(half, [1 - _SHARE, rate]) / half * [1, _STEERED]
    distances = np.linspace(1, PATH * block_length(span), _SIDE).round().astype(int)
    offsets, n = np.r_[-distances, distances], fit.whiteners.shape[-1]
    length, stride = others.shape[span.axis], int(np.prod(others.shape[span.axis + 1 :]))
    found = np.empty(len(cells), bool)
    for part in batches(len(cells), max(len(offsets), n) * n):
        own, whiteners = cells[part, None], fit.whiteners[fit.tiles[cells[part]]]
        places = own // stride % length + offsets
        inside = (places >= 0) & (places < length)
        near, white = own + stride * offsets * inside, fit.filtered(own, whiteners)
        powers = energy(fit.filtered(near, whiteners @ hermitian(white))) / energy(white)
        counted = (inside & others.take(near)).reshape(-1, 2, _SIDE)
        powers = np.where(counted, powers.reshape(counted.shape), np.nan)
        levels = quantile(powers, _SHARE)[..., 0] / usual  # noise has 1
        measured = (3 * counted.sum(axis=-1) >= _SIDE) & (levels > _RAISED)
        found[part] = (measured & (energy(white) < fence * levels)).any(axis=1)
    return found
