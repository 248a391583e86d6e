"""Steering vectors and simulated scenes."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skdetect import Scenario, steering
from skdetect.datasets import make_detection
from skdetect.theory import output_sinr

from ..support import noise


def test_phase_advances_towards_the_source(rng):
    positions, azimuth, elevation = rng.normal(size=(5, 3)), np.deg2rad(25), np.deg2rad(40)
    source = (
        1e7 * np.cos(elevation) * np.array([np.sin(azimuth), np.cos(azimuth), np.tan(elevation)])
    )
    delay = np.linalg.norm(source - positions, axis=1) - 1e7
    found = steering.array_steering(positions, 25, 40, wavelength=0.3)
    assert_allclose(found, np.exp(-2j * np.pi * delay / 0.3), atol=1e-4)
    assert_allclose(
        steering.ula_steering(8, 25), np.exp(1j * np.pi * np.arange(8) * np.sin(azimuth))
    )


def test_doppler_and_space_time():
    assert np.abs(np.fft.fft(steering.doppler_steering(16, 3 / 16))).argmax() == 3
    both = steering.space_time_steering(3, 4, [10, 20], 0.2, spacing=0.4)
    assert_allclose(
        both[:, 1],
        np.kron(steering.doppler_steering(4, 0.2), steering.ula_steering(3, 20, spacing=0.4)),
    )


@pytest.mark.parametrize("coverage", [0.9, 0.999, 1 - 1e-8])
def test_a_sector_is_covered_by_the_least_rank(rng, coverage):
    for sector, vector, edges in (
        (steering.angle_sector, steering.ula_steering, (10, 35)),
        (steering.doppler_sector, steering.doppler_steering, (-0.1, 0.05)),
    ):
        basis = sector(16, *edges, coverage=coverage)
        kept = np.abs(basis.conj().T @ vector(16, np.r_[edges, rng.uniform(*edges, 200)])) ** 2 / 16
        assert kept[:-1].sum(axis=0).min() < coverage <= kept.sum(axis=0).min()
        assert sector(16, *edges, rank=2).shape == (16, 2)


def test_the_default_scene_is_the_papers(field):
    scene = Scenario(8, signal_rank=2, interference_rank=4, field=field)
    lags = np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    assert_allclose(scene.covariance, np.eye(8) + 1000 * 0.95**lags)
    jammer = scene.sample_h0(9, random_state=0) - scene.sample_secondary(9, random_state=0)
    assert_allclose(np.linalg.norm(jammer, axis=1) ** 2, 1000)
    assert np.linalg.matrix_rank(np.hstack([scene.interference_subspace, jammer.T]), tol=1e-8) == 4
    assert np.iscomplexobj(jammer) == (field == "complex")


def test_draws_have_the_covariance_asked_for(rng):
    colour, n = noise(rng, 3, 3), 100_000
    Z = Scenario(covariance=colour @ colour.conj().T).sample_secondary(n, random_state=0)
    white = np.linalg.solve(colour, Z.T)
    assert np.abs(white @ white.conj().T / n - np.eye(3)).max() < 4 / np.sqrt(n)
    assert np.abs(white @ white.T / n).max() < 6 / np.sqrt(n)


def test_textures_and_fluctuation():
    options = {"covariance": [[1.0]], "texture_shape": 5}
    student = Scenario(texture="t", field="real", **options).sample_secondary(
        20_000, random_state=0
    )
    assert stats.kstest(student[:, 0], stats.t(5, scale=np.sqrt(3 / 5)).cdf).pvalue > 1e-3
    power = np.abs(Scenario(texture="k", **options).sample_secondary(200_000, random_state=0)) ** 2
    for moment, expected in ((power, 1), (power**2, 2 * (1 + 1 / 5))):
        assert moment.mean() == pytest.approx(expected, abs=4 * stats.sem(moment, axis=None))
    scene = Scenario()
    sinr_db = output_sinr(
        scene.sample_signal(5000, 0, swerling=3, random_state=0), scene.covariance
    )
    assert stats.kstest(10 ** (sinr_db / 10), stats.gamma(2, scale=0.5).cdf).pvalue > 1e-3


def test_a_scene_cannot_be_changed_behind_its_draws():
    for scene in (Scenario(inr_db=20), pickle.loads(pickle.dumps(Scenario(inr_db=20)))):
        with pytest.raises(AttributeError, match=r"read-only.*inr_db="):
            scene.inr_db = 60
        assert scene.inr_db == 20


def test_make_detection_is_seeded():
    (X, y), again = (make_detection(50, random_state=np.random.RandomState(3)) for _ in range(2))
    assert_array_equal(X, again[0])
    assert y.sum() == 25


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": [[1, 2], [2, 1]]}, "positive definite"),
        ({"covariance": [[2, 1j], [1j, 2]]}, "Hermitian"),
        ({"n_channels": 3, "covariance": np.eye(2)}, "3 x 3"),
        ({"signal_rank": 5, "interference_rank": 4}, "overlaps"),
        ({"texture": "t", "texture_shape": 2}, "texture_shape"),
    ],
)
def test_bad_scenes(options, message):
    with pytest.raises(ValueError, match=message):
        Scenario(**options)
