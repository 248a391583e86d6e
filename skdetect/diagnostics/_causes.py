"""Tests for the usual ways in which target-free data breaks the model.

A cause is named only if it is both far beyond chance and large enough to matter.
"""

import numpy as np
from scipy import special, stats

from .._geometry._factors import triangular
from .._geometry._neighbours import correlation, decorrelating_step, directions, robust_whitener
from .._geometry._whitening import energy
from .._typing import Array

_CHANCE = 1e-5
_LARGEST_STEP = 32


def find_causes(Y: Array, assume_centered: bool) -> dict[str, str]:
    """Return each cause's name and its cure, for snapshots with the interference projected out."""
    causes: dict[str, str] = {}
    half = 1.0 if Y.dtype.kind == "c" else 0.5
    if len(Y) < max(3 * Y.shape[1], 30):
        return causes
    centred = Y - Y.mean(axis=0)
    unit = directions(centred @ robust_whitener(centred))
    step = decorrelating_step(lambda lag: correlation(unit[:-lag], unit[lag:]), _LARGEST_STEP)
    if step != 1:
        cure = (
            f"X[::{step}], or step={step} in scan" if step else "rows that lie much further apart"
        )
        causes["correlated rows"] = (
            f"Adjacent rows are correlated ({correlation(unit[:-1], unit[1:]):.2f}), so they count "
            f"for fewer than K when they train together. Use {cure}."
        )
    Y = Y[:: min(step or _LARGEST_STEP, len(Y) // max(3 * Y.shape[1], 30))]
    n, shape = len(Y), half * Y.shape[1]
    mean = Y.mean(axis=0)
    centred = Y - mean
    whitener = np.linalg.pinv(triangular(centred)) * np.sqrt(n - 1)

    offset = float(energy(mean @ whitener))  # Hotelling's test
    hotelling = special.betainc(half * n - shape, shape, 1 / (1 + offset * n / (n - 1)))
    if assume_centered and offset > 0.05 and hotelling < _CHANCE:
        causes["non-zero mean"] = (
            f"The mean is {10 * np.log10(offset):.1f} dB against the noise after whitening. Use "
            "assume_centered=False."
        )

    blocks = np.array_split(energy(centred @ whitener), min(max(n // 50, 2), 32))
    levels = np.array([np.median(block) for block in blocks]) + 1e-300
    swing = 10 * np.log10(levels.max() / levels.min())
    if swing > 1 and stats.kruskal(*blocks).pvalue < _CHANCE:
        causes["drifting power"] = (
            f"The power drifts by {swing:.1f} dB along the rows. Use ACE, which ignores the test "
            "cell's power, and train on nearby rows as scan does, or with covariance='tyler'."
        )
        blocks = [block / block.mean() for block in blocks]

    energies = np.concatenate(blocks)  # Mardia's kurtosis
    excess = np.mean(energies**2) / np.mean(energies) ** 2 / (1 + 1 / shape) - 1
    if excess > max(0.03, 7 * np.sqrt(2 / (shape * (shape + 1) * n))):
        causes["heavy tails"] = (
            f"The power varies from row to row more than Gaussian noise does (kurtosis "
            f"{excess:.0%} too high). Use ACE(covariance='tyler'), and check for targets in X."
        )
    return causes
