"""Steering input in the wrong unit or of the wrong size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skdetect import Scenario, steering
from skdetect.exceptions import DataWarning


@pytest.mark.parametrize(
    ("function", "arguments", "cure"),
    [
        (steering.doppler_steering, (4, [0, 1000]), "hertz"),
        (steering.doppler_sector, (4, -50, 50), "hertz"),
        (steering.space_time_steering, (2, 4, 10, 300), "hertz"),
        (steering.space_time_steering, (2, 4, 120, 0.1), "broadside"),
        (steering.ula_steering, (4, 120), "broadside"),
        (steering.angle_sector, (4, 80, 100), "broadside"),
        (steering.array_steering, (np.eye(3), 0, 100), "x-y plane"),
        (steering.array_steering, (np.eye(3), 4500), "azimuth"),
    ],
)
def test_aliased_input_warns_once(function, arguments, cure):
    with pytest.warns(DataWarning, match=cure) as caught:
        function(*arguments)
    assert len(caught) == 1


def test_the_cures_and_usual_conventions_are_silent():
    n = np.arange(4)
    assert_allclose(steering.doppler_steering(4, 800 / 1000), np.exp(2j * np.pi * 800 * n * 1e-3))
    assert_allclose(
        steering.ula_steering(4, 90 - 120), np.exp(1j * np.pi * n * np.cos(np.pi / 1.5))
    )
    assert_allclose(steering.array_steering([[1, 0]], 270, wavelength=4), [-1j])
    assert Scenario(8, signal_rank=8).signal_subspace.shape == (8, 8)


@pytest.mark.filterwarnings("ignore:.*is aliased")
@pytest.mark.parametrize("edges", [(-640, 640), (0, 128), (0.9, 1.1), (1000, 1000.2)])
def test_a_band_holds_all_its_vectors(edges, rng):
    vectors = np.exp(2j * np.pi * np.outer(np.arange(16), rng.uniform(*edges, 500))) / 4
    kept = np.linalg.norm(steering.doppler_sector(16, *edges).conj().T @ vectors, axis=0) ** 2
    assert kept.min() > 0.99


@pytest.mark.filterwarnings("ignore:.*is aliased")
@pytest.mark.parametrize(
    ("edges", "spacing"), [((0, 360 * 64), 0.5), ((-1, 1), 64 / np.deg2rad(2)), ((80, 90), 20)]
)
def test_a_sector_holds_all_its_vectors(edges, spacing, rng):
    sines = np.sin(np.deg2rad(rng.uniform(*edges, 500)))
    vectors = np.exp(2j * np.pi * spacing * np.outer(np.arange(8), sines)) / np.sqrt(8)
    basis = steering.angle_sector(8, *edges, spacing=spacing)
    assert (np.linalg.norm(basis.conj().T @ vectors, axis=0) ** 2).min() > 0.99


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (steering.ula_steering, (77e12, 0)),
        (steering.doppler_steering, (10**9, np.zeros(10**4))),
        (steering.space_time_steering, (10**7, 10**7, 0, 0)),
        (steering.array_steering, (np.zeros(10**4), np.zeros((10**5, 1)), np.zeros(10**5))),
        (steering.angle_sector, (10**5, -5, 5)),
        (steering.doppler_sector, (10**5, 0, 0.1)),
    ],
)
def test_huge_sizes_are_refused(function, arguments):
    with pytest.raises(ValueError, match="check their order and size"):
        function(*arguments)
