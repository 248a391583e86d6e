"""The search for the least number of secondary snapshots."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .._validation._parameters import check_probabilities
from ..theory._performance import Performance

_MOST = 10**6


def least_secondary(
    performance: Callable[[int], Performance], first: int, pd: Any, conditions: tuple[Any, ...]
) -> Any:
    """Search K from ``first`` for each ``pd`` and ``(sinr_db, pfa, cos2, swerling)``."""
    performance = cache(performance)

    def search(wanted: float, sinr_db: float, pfa: float, cos2: float, swerling: int) -> float:
        def enough(K: int) -> bool:
            return performance(K).pd(sinr_db, pfa, cos2=cos2, swerling=swerling) >= wanted

        short, K = first - 1, first
        while not enough(K):
            if K >= _MOST:
                return np.inf
            short, K = K, min(2 * K - first + 1, _MOST)
        while K - short > 1:
            middle = (short + K) // 2
            short, K = (short, middle) if enough(middle) else (middle, K)
        return K

    cases = np.broadcast(check_probabilities(pd, "pd"), *conditions)
    found = [search(*case) for case in cases]
    return np.reshape(found, cases.shape).astype(float) if cases.shape else found[0]
