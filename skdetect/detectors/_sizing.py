"""Sizing a detector with no data: its sizes, and the least number of secondary snapshots."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._core import NO_SIGN, CovarianceModel, reduce_subspaces
from .._validation import Channels, check_basis, check_probabilities, check_subspaces, unpack
from ..theory import Losses, Performance, Reduction, Sizes
from ._adaptive import AdaptiveEstimator
from ._preparation import count_components, is_count

_MOST = 10**6  # snapshots, which lose under 0.01 dB on a few hundred channels


class Plan(NamedTuple):
    """A detector's sizes after and before any reduction, and that reduction as in `Losses`."""

    sizes: Sizes
    unreduced: Sizes
    reduction: Reduction | float

    def attach(
        self, to: Performance, model: CovarianceModel, n_looks: int, labels: list[str] | None
    ) -> Performance:
        """Let a performance work out its losses when it is asked."""
        full = self.unreduced
        enough = self.reduction == 0 or full.n_secondary >= model.least_secondary(full)
        laws = model.law(self.sizes), model.law(full) if enough else None
        to._losses = Losses(*laws, n_looks, self.reduction, labels)
        return to


def plan_for(detector: AdaptiveEstimator, N: int, K: int, r: int | None, t: int | None) -> Plan:
    """Return the sizes for a user's N, K, r and t. A rank of None is that of the subspace."""
    signal, centred, (H, J) = detector._signal(), detector._centred(), detector._subspaces()
    usual = getattr(detector, "field_", "real" if signal.signed else "complex")
    field = usual if detector.field == "auto" else detector.field
    own_subspaces = r is None and t is None
    r = _rank(H, N, "signal") if r is None else r
    t = (_rank(J, N, "interference") or 0) if t is None else t
    full = Sizes.checked(N, K, r, t, field, centred)
    reduction: Reduction | float = np.nan
    if detector.reduce is None:
        n, reduction = N, 0.0
    elif is_count(detector.reduce):
        n = count_components(detector.reduce, N)
    else:
        channels = Channels.named(N, detector._channel_order)
        matrix = check_basis(detector.reduce, "reduce", channels, field)
        n = matrix.shape[1]
        if own_subspaces:
            H, J = check_subspaces(H, J, channels, field)
            reduced_J = reduce_subspaces(signal.of(H), J, matrix)[1]
            t = reduced_J.shape[1]
            reduction = np.nan if signal.replaces else Reduction(matrix, reduced_J, H, J)
    sizes = full if detector.reduce is None else Sizes.checked(n, K, r, t, field, centred)
    if signal.signed and (sizes.signal_rank, field) != (1, "real"):
        raise ValueError(NO_SIGN)
    return Plan(sizes, full, reduction)


def _rank(basis: Any, n_channels: int, kind: str) -> int | None:
    """Return the rank of a subspace that the detector holds, if it holds one."""
    if basis is None or not (data := unpack(basis)).values.size:
        return None
    shape = data.values.shape
    # Labels can put the channels on either axis.
    if n_channels not in (shape if data.labels or shape[:1] == (1,) else shape[:1]):
        raise ValueError(
            f"The detector's {kind}_subspace has shape {shape}, which does not fit n_channels="
            f"{n_channels}. Pass {kind}_rank."
        )
    return data.values.size // n_channels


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
