"""Power that varies more than a Gaussian law allows.

These tests need many rows, so only `check_calibration` makes them: on a table, or alone on a sample
of a cube's cells.
"""

import numpy as np
from scipy import stats

from .._numerics import energy, quick_factor, triangular
from .._typing import Array
from .._validation import to_field
from ._finding import CHANCE, Evidence, Finding
from ._whiteness import least_step, row_stride

_MOST_VALUES = 2**19  # these show a kurtosis that is 3% too high, below which Pfa hardly moves


def _blocks(evidence: Evidence) -> tuple[list[Array], float]:
    """Return runs of nearly independent rows' energies, and any significant swing in dB."""
    X, least = evidence.values, max(3 * evidence.problem.sizes.n_free, 30)
    if len(X) < least:
        return [], 0.0
    if "blocks" not in evidence.memo:
        step = max(least_step(evidence, row_stride(evidence)) or 32, 1 + X.size // _MOST_VALUES)
        Y = to_field(X[:: min(step, len(X) // least)], evidence.field) @ evidence.whitening.rotation
        Y -= Y.mean(axis=0)
        quick = quick_factor(Y)
        energies = energy(Y @ (quick[1] if quick else np.linalg.pinv(triangular(Y))))
        # Runs of 50 rows or more have steady medians, which Kruskal and Wallis's test compares.
        blocks = np.array_split(energies, min(max(len(Y) // 50, 2), 32))
        levels = np.array([np.median(block) for block in blocks]) + 1e-300
        swing = 10 * np.log10(levels.max() / levels.min())
        drifts = swing > 1 and stats.kruskal(*blocks).pvalue < CHANCE
        evidence.memo["blocks"] = blocks, swing * drifts
    return evidence.memo["blocks"]


@Finding("drifting power", at=("check", "power"))
def _drift(evidence: Evidence) -> str | None:
    if not (swing := _blocks(evidence)[1]):
        return None
    return (
        f"The power drifts by {swing:.1f} dB along the rows. Use ACE, which ignores the test "
        "cell's power, and train on nearby rows as scan does, or with covariance='tyler'."
    )


@Finding("heavy tails", at=("check", "power"))
def _heavy_tails(evidence: Evidence) -> str | None:
    blocks, swing = _blocks(evidence)
    if not blocks:
        return None
    energies = np.concatenate([block / block.mean() if swing else block for block in blocks])
    shape = evidence.problem.sizes.n_free / (1 if evidence.field == "complex" else 2)
    excess = np.mean(energies**2) / np.mean(energies) ** 2 / (1 + 1 / shape) - 1  # Mardia's
    # The law of the kurtosis has a long tail in few dimensions and few rows.
    error = np.sqrt(2 / (shape * (shape + 1) * len(energies)))
    if not excess > max(0.03, 7 * error + 40 * error**2):
        return None
    return (
        f"The power varies from row to row more than Gaussian noise does (kurtosis {excess:.0%} "
        "too high). Use ACE(covariance='tyler'), and check for targets in X."
    )
