"""Uneven scenes with known contents, for the tests and the scoreboard.

A background is a map of each cell's mean power, with 1 for the noise floor. A layout is a map of
the targets' SINR in dB, with NaN where there is none. A sensor turns the two into data.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from skdetect import ACE, AMF, GLRT, EnergyDetector, PowerCFAR
from skdetect.steering import ula_steering

from ..support import noise


def _across(rng, shape):
    """Return each cell's signed distance from a line of any angle, near the middle."""
    angle, centre = rng.uniform(0, 2 * np.pi), rng.uniform(0.3, 0.7, 2) * shape
    rows, columns = np.indices(shape) - centre[:, None, None]
    return rows * np.cos(angle) + columns * np.sin(angle)


def _smooth(rng, shape, length):
    field = ndimage.gaussian_filter(rng.normal(size=shape), length, mode="wrap")
    return field / field.std()


def _level(rng, low_db=6, high_db=40):
    return 10 ** (rng.uniform(low_db, high_db) / 10)


def _ranges(shape):
    return np.broadcast_to(np.arange(shape[0])[:, None], shape)


def flat(rng, shape):
    return np.ones(shape)


def coast(rng, shape):
    return np.where(_across(rng, shape) > 0, _level(rng), 1)


def ragged_coast(rng, shape):
    return np.where(_across(rng, shape) + 8 * _smooth(rng, shape, 8) > 0, _level(rng), 1)


def spiky_land(rng, shape):
    return np.where(_across(rng, shape) > 0, _level(rng, 10, 25) * rng.gamma(1, 1, shape), 1)


def falling_floor(rng, shape):
    start = rng.uniform(2, 10)
    return 1 + _level(rng, 30, 70) * (start / (_ranges(shape) + start)) ** rng.uniform(2, 4)


def ramp(rng, shape):
    return 10 ** (rng.uniform(0.05, 0.3) * _across(rng, shape) / 10)


def onset(rng, shape):
    """Noise, and then the first return of the ground or the sea bed, which falls with range."""
    start = rng.uniform(30, 80)
    beyond = np.maximum(_ranges(shape) / start, 1)
    return 1 + _level(rng, 15, 40) * (_ranges(shape) > start) / beyond**3


def band(rng, shape):
    first = rng.uniform(0.1, 0.5) * shape[0]
    inside = (_ranges(shape) > first) & (_ranges(shape) < first + rng.uniform(40, 100))
    return np.where(inside, _level(rng), 1)


def ridge(rng, shape):
    return np.where(np.abs(_across(rng, shape)) < rng.choice([0.5, 1, 2, 5, 10]), _level(rng), 1)


def soft_ridge(rng, shape):
    return 1 + _level(rng) * np.exp(-0.5 * (_across(rng, shape) / rng.uniform(1, 12)) ** 2)


def hill(rng, shape, widths=(10, 25)):
    """A rain cell, which is compact but larger than any target."""
    offsets = np.indices(shape) - rng.uniform(0.3, 0.7, (2, 1, 1)) * np.reshape(shape, (2, 1, 1))
    return 1 + _level(rng, 10) * np.exp(-0.5 * np.sum(offsets**2, 0) / rng.uniform(*widths) ** 2)


def small_hill(rng, shape):
    """A shower with the size of a ship, but without its steep sides."""
    return hill(rng, shape, (5, 10))


def corner(rng, shape):
    return np.where((_across(rng, shape) > 0) & (_across(rng, shape) > 0), _level(rng), 1)


def terraces(rng, shape):
    levels = 10 ** rng.uniform(0, 2.5, 20)
    return levels[(_across(rng, shape) // rng.uniform(40, 80)).astype(int)]


def swell(rng, shape):
    return 10 ** (rng.uniform(0.2, 0.6) * np.sin(_across(rng, shape) / rng.uniform(2, 8)))


def streaks(rng, shape):
    lengths = rng.permutation([rng.uniform(2, 8), rng.uniform(10, 40)])
    return 10 ** (rng.uniform(1, 3) * _smooth(rng, shape, lengths) / 10)


def patches(rng, shape):
    return 10 ** (rng.uniform(3, 6) * _smooth(rng, shape, rng.uniform(2, 6)) / 10)


def spikes(rng, shape):
    """The texture of K-distributed clutter."""
    order = rng.choice([0.3, 0.5, 1, 2, 5])
    return rng.gamma(order, 1 / order, shape)


def log_normal(rng, shape):
    return 10 ** rng.normal(0, rng.uniform(0.2, 0.6), shape)


BACKGROUNDS = [flat, coast, ragged_coast, corner, spiky_land, falling_floor, ramp, onset, band]
BACKGROUNDS += [terraces, ridge, soft_ridge, hill, small_hill, swell, streaks, patches]
BACKGROUNDS += [spikes, log_normal]


def _sites(shape, spacing):
    """Yield the centres of groups of targets, which are too far apart to share a window."""
    counts = np.array(shape) // spacing
    return (((np.array(index) + 0.5) * spacing).astype(int) for index in np.ndindex(*counts))


def _window_places(rng, n_axes, count):
    """Return offsets of cells that every default window around offset zero trains on."""
    if n_axes == 1:
        return np.outer(rng.choice(np.r_[-18:-2, 3:19], count, replace=False), [1, 0])
    ring = np.array([(i, j) for i in range(-3, 4) for j in range(-3, 4) if 3 in (abs(i), abs(j))])
    return rng.choice(ring, count, replace=False)


def _groups(rng, shape, n_axes, others, level_db):
    levels = np.full(shape, np.nan)
    for site in _sites(shape, (shape[0], 1) if n_axes == 1 else (48, 48)):
        levels[tuple(site)] = level_db
        levels[tuple((site + _window_places(rng, n_axes, len(others))).T)] = others
    return levels


def lone(rng, shape, n_axes):
    return _groups(rng, shape, n_axes, [], 15)


def beside_strong(rng, shape, n_axes):
    return _groups(rng, shape, n_axes, [45], 20)


def crowd(rng, shape, n_axes):
    return _groups(rng, shape, n_axes, [20] * 8, 20)


def weak_crowd(rng, shape, n_axes):
    return _groups(rng, shape, n_axes, [16] * 8, 16)


def mixed_crowd(rng, shape, n_axes):
    return _groups(rng, shape, n_axes, np.linspace(20, 90, 8), 20)


def hull(shape, centre, length, width, angle=0.0):
    """Return the map of a ship's pixels."""
    rows, columns = np.indices(shape) - np.reshape(centre, (2, 1, 1)) + 0.5
    along = rows * np.cos(angle) + columns * np.sin(angle)
    across = columns * np.cos(angle) - rows * np.sin(angle)
    return (np.abs(along) < length / 2) & (np.abs(across) < width / 2)


def ships(rng, shape, n_axes):
    levels = np.full(shape, np.nan)
    for site in _sites(shape, (shape[0], 40) if n_axes == 1 else (96, 96)):
        size = rng.uniform(15, 30), rng.uniform(4, 10)
        levels[hull(shape, site + rng.integers(-9, 9, 2), *size, rng.uniform(0, np.pi))] = 20
    return levels


LAYOUTS = [lone, beside_strong, crowd, weak_crowd, mixed_crowd, ships]


@dataclass(frozen=True)
class PowerMap:
    """A sensor that gives the mean of ``looks`` powers. SINR is that of each look."""

    looks: int = 1

    def detector(self, pfa, method="ca"):
        return PowerCFAR(method, n_integrated=self.looks, pfa=pfa)

    def observe(self, rng, background, levels=np.nan):
        amplitudes = np.sqrt(np.nan_to_num(10 ** (levels / 10)) * np.ones(background.shape))
        looks = noise(rng, *background.shape, self.looks) + amplitudes[..., None]
        return background * np.mean(np.abs(looks) ** 2, axis=-1)


@dataclass(frozen=True)
class Antennas:
    """A sensor that gives complex samples of eight antennas, with targets at 20 degrees.

    The background scales all channels alike, unless there is ``clutter``. Then the background is
    the power of clutter in the targets' own beam, over the noise there.
    """

    clutter: bool = False
    jammer_db: float = -np.inf

    def detector(self, pfa):
        return GLRT(ula_steering(8, 20), pfa=pfa)

    def observe(self, rng, background, levels=np.nan):
        shape, beam, gain = background.shape, ula_steering(8, 20), np.sqrt(background)[..., None]
        jammers = 10 ** (self.jammer_db / 20) * ula_steering(8, [-40, -5, 50]).T
        covariance = np.eye(8) + jammers.T @ jammers.conj()
        unit = 1 / np.vdot(beam, np.linalg.solve(covariance, beam)).real
        amplitudes = np.sqrt(unit * np.nan_to_num(10 ** (levels / 10)))
        signals = (amplitudes * np.exp(2j * np.pi * rng.random(shape)))[..., None] * beam
        X = noise(rng, *shape, 8) + noise(rng, *shape, 3) @ jammers
        if self.clutter:
            return (
                X
                + gain / np.sqrt(8) * noise(rng, *shape, 1) * beam
                + np.sqrt(1 + gain**2) * signals
            )
        return gain * (X + signals)


SENSORS = {
    "power": PowerMap(),
    "8 looks": PowerMap(8),
    "antennas": Antennas(jammer_db=50),
    "clutter": Antennas(clutter=True),
}


def drawn(rng, lines):
    """Return a detector and target-free frames, with any background, sensor and false-alarm rate.

    The frames lie along the first axis. A third of them are smeared as by Hann windows.
    """
    scene, shape = rng.choice(BACKGROUNDS), (rng.choice([128, 240, 400]), lines)
    N, pfa = rng.choice([1, 2, 4, 8, 16]), rng.choice([1e-3, 1e-4, 1e-6])
    frames = [scene(rng, shape) for _ in range(np.clip(30_000 // np.prod(shape), 1, 30))]
    gain, beam = np.sqrt(frames)[..., None], ula_steering(N, 20)
    X, kind = noise(rng, *gain.shape[:-1], N), rng.choice(["power", "all channels", "one beam"])
    X = X + gain / np.sqrt(N) * noise(rng, *gain.shape) * beam if kind == "one beam" else gain * X
    for axis in (1, 2) if rng.random() < 1 / 3 else ():
        X = ndimage.convolve1d(X, [-0.25, 0.5, -0.25], axis, mode="constant")
    if kind == "power" or N == 1:
        detector = PowerCFAR(str(rng.choice(["ca", "os"])), n_integrated=int(N), pfa=pfa)
        return detector, np.mean(np.abs(X) ** 2, axis=-1)
    return rng.choice([GLRT, AMF, ACE, EnergyDetector])(beam, pfa=pfa), X
