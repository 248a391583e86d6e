"""Faults of single channels, which a projection could otherwise hide."""

import numpy as np

from .._numerics import column_gains
from .._typing import Array
from ._evidence import Evidence
from ._finding import Details, Finding

_CURE = (
    "Drop it from the data and from the subspaces, or regularise with covariance='shrinkage', "
    "which gives up the exact threshold."
)


def _variations(evidence: Evidence) -> tuple[Array, Array, Array, Array]:
    """Return the channels that matter, and for those their values, sizes and rounding errors."""
    Z, problem = evidence.rows, evidence.problem
    J, centred = problem.J, problem.sizes.assume_centered
    least = 2 * len(J) + 1 if evidence.strides else 3 - centred
    if not problem.model.cfar or len(Z) < least:
        return np.empty(0), Z[:, :0], np.empty(0), np.empty(0)
    kept = np.flatnonzero(np.linalg.norm(np.linalg.qr(J)[0] if J.size else J, axis=1) <= 1 - 1e-15)
    raw = (Z * column_gains(Z))[:, kept]
    varying = raw if centred else raw - raw.mean(axis=0)
    rounding = evidence.data.precision * np.linalg.norm(raw, axis=0)
    return kept, varying, np.linalg.norm(varying, axis=0), rounding


@Finding(
    "dead channel",
    "Channel {channel} is dead: it is constant in the secondary data, so the covariance is "
    "singular.",
    _CURE,
    category=ValueError,
)
def _dead(evidence: Evidence) -> Details:
    kept, _, size, rounding = _variations(evidence)
    return next(({"channel": channel} for channel in kept[size <= rounding]), None)


@Finding(
    "duplicate channel",
    "Channel {copy} duplicates channel {first} in the secondary data, so the covariance is "
    "singular.",
    _CURE,
    category=ValueError,
)
def _duplicate(evidence: Evidence) -> Details:
    kept, varying, size, rounding = _variations(evidence)
    unit = varying / size
    coherence = unit.conj().T @ unit
    for i, j in np.argwhere(np.triu(np.abs(coherence) > 1 - 1e-13, 1)):
        if np.linalg.norm(unit[:, j] - coherence[i, j] * unit[:, i]) <= rounding[j] / size[j]:
            return {"copy": kept[j], "first": kept[i]}
    return None


@Finding("singular covariance", "{message}", "", category=ValueError)
def _singular(evidence: Evidence) -> Details:
    failed = evidence.trained is not None and np.isnan(evidence.trained.whitener).any()
    return {"message": evidence.problem.model.singular} if failed else None
