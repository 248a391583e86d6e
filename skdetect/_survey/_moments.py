"""Departures from a Gaussian law of zero mean and steady power.

One is named only if it is both far beyond chance and large enough to matter.
"""

import numpy as np
from scipy import special, stats

from .._numerics import energy, triangular
from .._typing import Array
from ._correlation import row_step
from ._evidence import Evidence
from ._finding import Details, Finding

_CHANCE = 1e-5


def _whitened(evidence: Evidence) -> tuple[Array, Array] | None:
    """Return the mean and the energies of nearly independent rows, whitened, if enough."""
    Y = evidence.free
    if not (most := len(Y) // max(3 * Y.shape[1], 30)):
        return None
    Y = Y[:: min(row_step(evidence)[0] or 32, most)]
    mean = Y.mean(axis=0)
    whitener = np.linalg.pinv(triangular(Y - mean)) * np.sqrt(len(Y) - 1)
    return mean @ whitener, energy((Y - mean) @ whitener)


def _blocks(energies: Array) -> tuple[list[Array], float]:
    """Return runs of rows, and the swing of their power in dB, or 0 if that may be chance."""
    blocks = np.array_split(energies, min(max(len(energies) // 50, 2), 32))
    levels = np.array([np.median(block) for block in blocks]) + 1e-300
    swing = 10 * np.log10(levels.max() / levels.min())
    return blocks, swing if swing > 1 and stats.kruskal(*blocks).pvalue < _CHANCE else 0.0


@Finding(
    "non-zero mean",
    "The mean is {level:.1f} dB against the noise after whitening.",
    "Use assume_centered=False.",
    at=("check",),
)
def _mean(evidence: Evidence) -> Details:
    if not evidence.problem.sizes.assume_centered or (white := _whitened(evidence)) is None:
        return None
    half, n, offset = 1 if evidence.field == "complex" else 0.5, len(white[1]), energy(white[0])
    shape = half * len(white[0])
    hotelling = special.betainc(half * n - shape, shape, 1 / (1 + offset * n / (n - 1)))
    return {"level": 10 * np.log10(offset)} if offset > 0.05 and hotelling < _CHANCE else None


@Finding(
    "drifting power",
    "The power drifts by {swing:.1f} dB along the rows.",
    "Use ACE, which ignores the test cell's power, and train on nearby rows as scan does, or with "
    "covariance='tyler'.",
    at=("check",),
)
def _drift(evidence: Evidence) -> Details:
    white = _whitened(evidence)
    return {"swing": swing} if white and (swing := _blocks(white[1])[1]) else None


@Finding(
    "heavy tails",
    "The power varies from row to row more than Gaussian noise does (kurtosis {excess:.0%} too "
    "high).",
    "Use ACE(covariance='tyler'), and check for targets in X.",
    at=("check",),
)
def _heavy_tails(evidence: Evidence) -> Details:
    if (white := _whitened(evidence)) is None:
        return None
    blocks, swing = _blocks(white[1])
    energies = np.concatenate([block / block.mean() for block in blocks]) if swing else white[1]
    shape = len(white[0]) / (1 if evidence.field == "complex" else 2)
    excess = np.mean(energies**2) / np.mean(energies) ** 2 / (1 + 1 / shape) - 1  # Mardia's
    chance = 7 * np.sqrt(2 / (shape * (shape + 1) * len(energies)))
    return {"excess": excess} if excess > max(0.03, chance) else None
