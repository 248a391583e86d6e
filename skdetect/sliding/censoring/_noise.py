"""What the blocks of a map look like where there is only noise, whose energy has a gamma law."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv, polygamma

from ._blocks import INDEPENDENT

# Noise of fewer dimensions is hard to tell from spiky clutter, so less of it is censored.
_MANY = 8
GAP = 2 / np.sqrt(np.pi)  # the mean distance between two Gaussian draws, in standard deviations


class Noise(NamedTuple):
    """All but ``tail`` are differences between levels, which are natural logarithms."""

    peak: float  # of a block's usual peak over the median cell
    fence: float  # of a cell that is rare enough to be censored, over that peak
    deviation: float  # the standard deviation of a cell
    peak_deviation: float  # the same of a block's peak
    tail: float  # how many times further clutter of one dimension reaches above its median


@lru_cache(maxsize=64)
def noise_of(shape: float, rate: float, n_axes: int) -> Noise:
    """Describe noise of a gamma ``shape``, of which about ``rate`` is to be censored."""

    def levels(shape: float) -> list[float]:
        peaks = 1 - np.array([0.16, 0.5, 0.84]) ** (1 / INDEPENDENT**n_axes)
        found = np.log(gammainccinv(shape, [0.5, *peaks, rate * min(shape / _MANY, 1)]))
        return [float(each) for each in found[1:] - found[0]]

    low, peak, high, rare = levels(shape)
    deviation, tail = np.sqrt(polygamma(1, shape)), np.exp(levels(min(shape, 1))[-1] - rare)
    return Noise(peak, rare - peak, float(deviation), (high - low) / 2, float(tail))
