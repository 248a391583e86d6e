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


@pytest.mark.parametrize("angle", [20.0, [20.0, -35.0, 50.0]])
def test_wavelengths_lead_the_result(angle):
    spacings, sines = np.array([0, 0.2, 0.5]), np.sin(np.deg2rad(angle))
    expected = np.exp(2j * np.pi * np.multiply.outer(np.outer(spacings, np.arange(3)), sines))
    assert_allclose(steering.ula_steering(3, angle, spacing=spacings), expected)
    assert_allclose(steering.array_steering([0, 1, 2], angle, wavelength=[np.inf, 5, 2]), expected)
    both = steering.space_time_steering(3, 2, angle, 0.25, spacing=spacings)
    assert_allclose(both, np.concatenate([expected, 1j * expected], axis=1))


def test_a_sector_in_every_bin():
    spacings = [0, 0.1, 0.5]
    bases = steering.angle_sector(8, -5, 5, spacing=spacings)
    assert bases.shape == (3, 8, 3)
    vectors = steering.ula_steering(8, np.linspace(-5, 5, 11), spacing=spacings)
    assert (np.sum(np.abs(bases.conj().swapaxes(1, 2) @ vectors) ** 2, axis=1) > 0.99 * 8).all()


@pytest.mark.parametrize("wrong", [[1, -1], [[1, 2]], [], [1, np.nan]])
def test_wrong_wavelengths(wrong):
    with pytest.raises(ValueError, match="wavelength"):
        steering.array_steering([0, 1], 10, wavelength=wrong)
    with pytest.raises(ValueError, match="spacing"):
        steering.ula_steering(2, 10, spacing=wrong)
