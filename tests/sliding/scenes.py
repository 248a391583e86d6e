"""Cubes with known contents, for the tests and the benchmarks of SlidingDetector."""

import numpy as np

from skdetect import GLRT, Scenario, SlidingDetector
from skdetect.steering import ula_steering

from ..support import noise

ANGLES = np.arange(-60, 61, 4)
BANK = ula_steering(8, ANGLES).T
WHITE, CLUTTER = np.eye(8), Scenario(8, cnr_db=50, correlation=0.999).covariance


def background(rng, *shape, covariance=WHITE):
    return noise(rng, *shape, len(covariance)) @ np.linalg.cholesky(covariance).T


def target(rng, angle, sinr_db, covariance=WHITE):
    """Return signals of random phase, with these output SINRs; the arguments are broadcast."""
    angle, sinr_db = np.broadcast_arrays(angle, sinr_db)
    h = ula_steering(len(covariance), angle.ravel()).T
    gain = np.vecdot(h, np.linalg.solve(covariance, h.T).T).real
    size = np.sqrt(10 ** (sinr_db.ravel() / 10) / gain) * np.exp(2j * np.pi * rng.random(len(h)))
    return (size[:, None] * h).reshape(*angle.shape, -1)


def pd_among_others(rng, others_db, angle, covariance=WHITE, trials=300, length=200, **options):
    """Return a 20 dB target's Pd alone, and with a quarter of its training cells holding others."""
    X, middle = background(rng, length, trials, covariance=covariance), length // 2
    detector = SlidingDetector(GLRT(ula_steering(len(covariance), 20), pfa=1e-6), **options).fit(X)
    X[middle] += target(rng, np.full(trials, 20), 20, covariance)
    alone = detector.predict(X)[middle].mean()
    reach = np.arange(detector.training_) + detector.guard_ + 1
    cells = rng.permuted(np.tile(middle + np.r_[-reach, reach], (trials, 1)), axis=1)
    cells = cells[:, : detector.n_secondary_ // 4]
    levels = rng.uniform(np.min(others_db), np.max(others_db), cells.shape)
    X[cells, np.arange(trials)[:, None]] += target(rng, angle, levels, covariance)
    return alone, detector.predict(X)[middle].mean()


def smeared(rng, shape, targets):
    """Return a range-Doppler frame under Hann windows, for (row, column, angle, SINR) targets."""
    samples, (rows, columns) = noise(rng, *shape, 8), np.indices(shape)
    window = np.outer(*(np.hanning(n + 1)[:-1] for n in shape))
    for row, column, angle, sinr_db in targets:
        tone = np.exp(2j * np.pi * (row * rows / shape[0] + column * columns / shape[1]))
        samples += (
            tone[..., None] * target(rng, angle, sinr_db) * np.linalg.norm(window) / window.sum()
        )
    return np.fft.fft2(samples * window[..., None], axes=(0, 1))
