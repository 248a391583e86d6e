"""Faults of single channels, which a projection could otherwise hide."""

import numpy as np

from .._typing import Array

_CURE = (
    "Drop it from the data and from the subspaces, or regularise with covariance='shrinkage', "
    "which gives up the exact threshold."
)


def channel_gains(Z: Array) -> Array:
    """Return the powers of two that bring each channel's largest value near 1."""
    return np.ldexp(1.0, -np.frexp(np.abs(Z).max(axis=0))[1].clip(-1000, 1000))


def check_channels(Z: Array, J: Array, assume_centered: bool, precision: float) -> None:
    """Raise for a dead or duplicated channel, unless the interference subspace nulls it."""
    nulled = np.linalg.norm(np.linalg.qr(J)[0] if J.size else J, axis=1) > 1 - 1e-15
    raw = Z * channel_gains(Z)
    varying = raw if assume_centered else raw - raw.mean(axis=0)
    size, rounding = np.linalg.norm(varying, axis=0), precision * np.linalg.norm(raw, axis=0)
    if len(Z) - (not assume_centered) < 2:
        return
    dead = size <= rounding
    if (dead & ~nulled).any():
        raise ValueError(
            f"Channel {np.argmax(dead & ~nulled)} is dead: it is constant in the secondary data, "
            f"so the covariance is singular. {_CURE}"
        )
    kept = np.flatnonzero(~nulled)
    unit = varying[:, kept] / size[kept]
    coherence = unit.conj().T @ unit
    for i, j in np.argwhere(np.triu(np.abs(coherence) > 1 - 1e-13, 1)):
        residual = np.linalg.norm(unit[:, j] - coherence[i, j] * unit[:, i])
        if residual <= rounding[kept[j]] / size[kept[j]]:
            raise ValueError(
                f"Channel {kept[j]} duplicates channel {kept[i]} in the secondary data, so the "
                f"covariance is singular. {_CURE}"
            )
