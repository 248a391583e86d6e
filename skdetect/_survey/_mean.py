"""A mean that the detector was told is zero."""

import numpy as np
from scipy import special

from .._numerics import energy, triangular
from ..exceptions import DataWarning
from ._evidence import Evidence
from ._finding import CHANCE, Details, Finding
from ._whiteness import least_step, row_stride


@Finding(
    "non-zero mean",
    "The snapshots have a mean that is not small against the noise. Taken for interference, it "
    "hides the targets that resemble it.",
    "Use assume_centered=False.{caveat}",
    explains=("correlated cells", "correlated rows"),
)
def _mean(evidence: Evidence) -> Details:
    """Hotelling's test: the share of a constant that the channels explain has a beta law."""
    problem, rows = evidence.problem, evidence.sample
    n, half = problem.sizes.n_free, 1 if evidence.field == "complex" else 0.5
    if not problem.sizes.assume_centered:
        return None
    if evidence.trained is not None and problem.model.sums:
        total, white = problem.sizes.n_secondary, rows.sum(axis=0) @ evidence.trained.whitener
    elif (total := len(rows := evidence.rows)) > n:
        white = triangular(np.column_stack([rows @ evidence.whitener, np.ones(total)]))[:n, n]
    if total <= n:
        return None
    share = min(float(energy(white)) / len(rows), 1.0)
    size = share * total / len(rows)  # the squared mean, against the noise plus itself
    if (
        size < 0.05 + n / len(rows)
        or special.betaincc(half * n, half * (total - n), share) > CHANCE
    ):
        return None
    if _is_slow_noise(evidence):
        return None
    caveat = " For powers or dB values that is no cure: pass the complex samples."
    return {"caveat": caveat * (evidence.field == "real")}


def _is_slow_noise(evidence: Evidence) -> bool:
    """Tell whether the mean is only that of a few correlated snapshots, and goes with a step."""
    if len(evidence.sample) * 16 < evidence.values[..., 0].size:
        return False
    strides = evidence.strides or (row_stride(evidence),)
    steps = [least_step(evidence, each._replace(largest=each.largest // 2)) for each in strides]
    return None not in steps and steps != [1] * len(steps)


@Finding(
    "raw spectrum",
    "The signal looks like a raw spectrum: it lies near the data's mean, which is taken from the "
    "data but not from the signal, so even a pure target may be missed.",
    "If a target replaces the background, as a material does, use signal_model='replacement'.",
    category=DataWarning,
)
def _raw_spectrum(evidence: Evidence) -> Details:
    problem, mean = evidence.problem, evidence.centre
    if mean is None or problem.H is None or problem.replaces or evidence.field == "complex":
        return None
    spectra = problem.H.T if problem.bank is None else problem.bank[:, :, 0]
    if len(mean) < 3 or (mean < 0).any() or not np.ptp(spectra, axis=1).any():
        return None
    scale = np.abs(mean).max() or 1.0
    near = energy((spectra - mean) / scale) < 0.5 * energy(spectra / scale)
    if not (near := near & (spectra >= 0).all(axis=1)).any():
        return None
    # Whitened, a spectrum is nearer to the data than to zero; a difference of two is not.
    apart, whole = (
        energy(each @ evidence.whitener) for each in (spectra[near] - mean, spectra[near])
    )
    noise = np.median(energy((evidence.few - mean) @ evidence.whitener)) / problem.sizes.n_free
    return {} if (whole - apart > 4 * noise).any() else None
