"""The parts of censoring, each against a slower way to the same result."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skdetect.sliding.censoring._blocks import path_opening
from skdetect.sliding.censoring._energy import RobustWhitening
from skdetect.sliding.censoring._noise import noise_of
from skdetect.sliding.censoring._peaks import compact_peaks
from skdetect.sliding.engine import Snapshots, kernels

from ..support import noise


def by_every_path(levels, length, moves):
    """Return the highest minimum of the paths down a map, for each cell that they pass."""
    best, length = np.full(levels.shape, -np.inf), min(length, len(levels))
    starts = np.ndindex(len(levels) - length + 1, levels.shape[1])
    for (row, column), turns in product(starts, product(moves, repeat=length - 1)):
        path = row + np.arange(length), np.cumsum([column, *turns])
        if path[1].min() >= 0 and path[1].max() < levels.shape[1]:
            best[path] = np.maximum(best[path], levels[path].min())
    return best


@pytest.mark.parametrize("shape", [(9, 8), (3, 7), (6, 1)])
def test_the_path_opening_is_the_best_of_all_paths(rng, shape):
    maps = 5 * rng.normal(size=(*shape, 2))
    lines, planes = path_opening(maps, (5,)), path_opening(maps, (5, 4))
    for k, levels in enumerate(np.moveaxis(maps, 2, 0)):
        assert_allclose(lines[..., k], by_every_path(levels, 5, [0]), atol=0.03)
        down, across = by_every_path(levels, 5, [-1, 0, 1]), by_every_path(levels.T, 4, [-1, 0, 1])
        assert_allclose(planes[..., k], np.maximum(down, across.T), atol=0.03)


@pytest.mark.parametrize("shape", [0.5, 1, 8, 100])
@pytest.mark.parametrize("n_axes", [1, 2])
def test_noise_is_described_as_it_is_drawn(rng, shape, n_axes):
    levels = np.log(rng.gamma(shape, size=(40_000, 3**n_axes)))
    peaks, found = levels.max(axis=1), noise_of(shape, 0.01, n_axes)
    assert found.peak == pytest.approx(np.median(peaks) - np.median(levels), rel=0.03)
    assert found.deviation == pytest.approx(levels.std(), rel=0.03)
    assert found.peak_deviation == pytest.approx(peaks.std(), rel=0.08)  # as if they were Gaussian
    expected = 0.01 * min(shape / 8, 1) * levels.size
    above = np.sum(levels > np.median(peaks) + found.fence)
    assert above == pytest.approx(expected, abs=4 * np.sqrt(expected) + 0.05 * expected)


@pytest.mark.parametrize("block", [(3, 1), (3, 3)])
def test_at_most_about_half_of_a_scene_is_censored(rng, block):
    rows, columns = np.indices((360, 360, 1))[:2] % 30
    targets = (rows < 24) & (columns < 24)
    energies = rng.gamma(8, size=targets.shape) + 1e4 * targets
    with np.errstate(all="ignore"):
        marks = compact_peaks(energies, block, noise_of(8, 1e-4, 1 + (block[1] > 1)))
    assert np.mean(marks > 0) < 0.5 < targets.mean()


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("centred", [True, False])
def test_the_kernel_whitens_sets_as_numpy_does(rng, monkeypatch, dtype, centred):
    pytest.importorskip("numba")
    X = noise(rng, 11 * 50, 5) @ noise(rng, 5, 5) + 3 * (not centred)
    X = X.real.copy() if dtype is float else X
    X[::37] *= 100
    cells, present = np.arange(len(X)).reshape(11, 50), rng.random((11, 50)) < 0.9
    present[3, 4:], present[5] = False, False  # too few for a covariance, and none
    X[~present.ravel()] = np.nan
    snapshots = Snapshots(X, "real" if dtype is float else "complex", None)
    centre = None if centred else np.full(5, 2, dtype)
    whitening = RobustWhitening(snapshots, np.eye(5, 4, dtype=dtype), centre, 4)
    with np.errstate(all="ignore"):
        compiled = whitening.whiten(cells, present.ravel())
        monkeypatch.setattr(kernels, "available", lambda: False)
        for found, expected in zip(compiled, whitening.whiten(cells, present.ravel()), strict=True):
            assert_allclose(found, expected, rtol=1e-6, atol=1e-9)
