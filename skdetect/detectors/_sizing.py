"""The search for the least number of secondary snapshots."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .._validation import check_probabilities
from ..theory import Performance

_MOST = 10**6


def least_secondary(
    performance: Callable[[int], Performance], first: int, pd: Any, conditions: tuple[Any, ...]
) -> Any:
    """Search K from ``first`` for each ``pd`` and ``(sinr_db, pfa, cos2, swerling)``."""
    performance = cache(performance)

    def search(wanted: float, sinr_db: float, pfa: Any, cos2: float, swerling: int) -> float:
        @cache
        def curve(K: int) -> float:
            # A fixed threshold has another Pfa at each K, which can reach 0 or 1.
            if pfa is None and (own := performance(K)._default_pfa) in (0, 1):
                return own
            return performance(K).pd(sinr_db, pfa, cos2=cos2, swerling=swerling)

        earlier, short, K = first - 1, first - 1, first
        while curve(K) < wanted:
            # Under mismatch Pd can rise and fall again, with its peak between two tries.
            if earlier >= first and curve(earlier) <= curve(short) > curve(K):
                top = _least(lambda k: curve(k + 1) <= curve(k), earlier, K - 1)
                if curve(top) >= wanted:
                    short, K = earlier, top
                    break
            if K >= _MOST:
                return np.inf
            earlier, short, K = short, K, min(2 * K - first + 1, _MOST)
        return _least(lambda k: curve(k) >= wanted, short, K)

    cases = np.broadcast(check_probabilities(pd, "pd"), *conditions)
    found = [search(*case) for case in cases]
    return np.reshape(found, cases.shape).astype(float) if cases.shape else found[0]


def _least(holds: Callable[[int], bool], low: int, high: int) -> int:
    """Return the least K in ``(low, high]`` from which on ``holds`` is true, or else ``high``."""
    return bisect_left(range(high), True, low + 1, key=holds)
