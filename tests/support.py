"""Data, the list of detectors, and the paper's formulas written out literally."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

import skdetect
from skdetect import detectors


@dataclass
class OwnStatistic:
    """A user's statistic. Unlike a function, it gives tests the same name in every process."""

    def __call__(self, m1, m2):
        return m1 / np.sqrt(1 + m2)


# Every exported detector of the maximal invariant is found here, so a new one is tested too.
CLASSES = list(
    dict.fromkeys(
        cls
        for cls in (getattr(detectors, name) for name in detectors.__all__)
        if hasattr(cls, "decision_function") and "threshold" in cls().get_params()
    )
)
NAMES = [cls.__name__ for cls in CLASSES]
PAPER = ["GLRT", "TwoStepGLRT", "LMPID", "MPID", "EnergyDetector"]
REQUIRED = {
    "MPID": {"sinr_db": 10.0},
    "Kalson": {"epsilon": 2.5},
    "InvariantDetector": {"func": OwnStatistic()},
}


def make(name, H=None, J=None, **params):
    params = REQUIRED.get(name, {}) | params
    return getattr(skdetect, name)(signal_subspace=H, interference_subspace=J, **params)


def noise(rng, *shape, field="complex"):
    if field == "real":
        return rng.standard_normal(shape)
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def problem(rng, N=8, K=12, r=2, t=3, n=20, field="complex"):
    """Return secondary data, test data, H and J under a covariance that is truly complex."""
    colour = noise(rng, N, N, field=field) + np.eye(N)
    Z, X = (noise(rng, rows, N, field=field) @ colour for rows in (K, n))
    return Z, X, noise(rng, N, r, field=field), noise(rng, N, t, field=field)


def projector_invariants(S, X, H, J):
    """Return m1 and m2 from the projectors of the paper's section V-B."""
    powers, axes = np.linalg.eigh(S)
    root = axes @ np.diag(powers**-0.5) @ axes.conj().T

    def outside(A):
        A = root @ A
        complement = np.eye(len(S)) - A @ np.linalg.inv(A.conj().T @ A) @ A.conj().T
        return np.array([(x.conj() @ root @ complement @ root @ x).real for x in X])

    m2 = outside(np.hstack([J, H]))
    return outside(J) - m2, m2


def assert_rate(count, trials, expected):
    """Fail if a count is beyond 4.5 standard errors, by the exact binomial law."""
    low, high = stats.binom.interval(1 - 7e-6, trials, np.clip(expected, 1e-300, 1 - 1e-16))
    assert np.all((low <= count) & (count <= high)), (np.divide(count, trials), expected)


def raw_invariants(Z, x, r, t):
    """Return m1 and m2 of raw trials in canonical form, by plain linear solves."""
    S = np.swapaxes(Z, 1, 2) @ Z.conj()
    return invariants_from_scatter(S, x, r, t)


def invariants_from_scatter(S, x, r, t):
    def form(start):
        solved = np.linalg.solve(S[:, start:, start:], x[:, start:, None])[..., 0]
        return np.sum(x[:, start:].conj() * solved, axis=1).real

    m2 = form(t + r)
    return form(t) - m2, m2
