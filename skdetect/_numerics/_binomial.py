"""Exact intervals for a counted rate."""

from typing import Any

import numpy as np
from scipy.special import betainccinv, betaincinv

from .._typing import Array


def binomial_interval(count: Any, total: Any, confidence: float) -> tuple[Array, Array]:
    """Return Clopper and Pearson's interval, over arrays; the counts may be fractional."""
    tail, count = (1 - confidence) / 2, np.asarray(count, float)
    low = np.where(count > 0, betaincinv(np.maximum(count, 1e-9), total - count + 1, tail), 0.0)
    high = betainccinv(count + 1, np.maximum(total - count, 1e-9), tail)
    return low, np.where(count < total, high, 1.0)
