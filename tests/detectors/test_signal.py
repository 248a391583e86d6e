"""Amplitudes, SINR, the replacement model and one-sided tests."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from skdetect import ACE, AMF, GLRT, InvariantDetector, Scenario, check_calibration, scan
from skdetect.exceptions import DataWarning

from ..sliding.test_scan import ENGINES, by_fitting
from ..support import NAMES, assert_rate, make, noise, problem


@pytest.mark.parametrize("centred", [True, False])
def test_the_amplitude_is_generalised_least_squares(rng, field, centred):
    Z, X, H, J = problem(rng, field=field)
    mean, basis = 0 if centred else Z.mean(axis=0), np.hstack([H, J])
    weighted = np.linalg.solve((Z - mean).T @ (Z - mean).conj(), basis).conj().T
    expected = np.linalg.solve(weighted @ basis, weighted @ (X - mean).T).T[:, :2]
    assert_allclose(GLRT(H, J, assume_centered=centred).fit(Z).amplitude(X), expected, rtol=1e-8)
    assert_allclose(GLRT(assume_centered=centred).fit(Z).amplitude(X), X - mean, rtol=1e-8)
    with pytest.raises(ValueError, match="needs a basis"):
        GLRT(None, J).fit(Z).amplitude(X)


@pytest.mark.parametrize(("K", "centred"), [(10, True), (16, False), (60, True)])
def test_sinr_is_unbiased_in_db(field, K, centred):
    scene = Scenario(8, signal_rank=2, interference_rank=2, field=field)
    detector = GLRT(scene.signal_subspace, scene.interference_subspace, assume_centered=centred)
    found = [
        detector.fit(scene.sample_secondary(K, random_state=k))
        .estimate_sinr(scene.sample_h1(8, 30, random_state=-k % 9999))
        .mean()
        for k in range(1, 301)
    ]
    assert np.mean(found) == pytest.approx(30, abs=4 * stats.sem(found))


@pytest.mark.parametrize("covariance", ["persymmetric", "tyler", "loaded"])
def test_sinr_under_other_models(covariance):
    scene = Scenario(8, cnr_db=0)
    fitted = ACE(scene.signal_subspace, covariance=covariance, pfa=0.01)
    fitted.fit(scene.sample_secondary(200, random_state=0))
    # One training set of 200 is off by 0.3 dB (one standard error).
    assert fitted.estimate_sinr(scene.sample_h1(999, 25, random_state=1)).mean() == pytest.approx(
        25, abs=1.2
    )
    assert (fitted.estimate_sinr(scene.sample_h0(999, random_state=1)) == -np.inf).mean() > 0.4


def ground(rng, *shape):
    return 0.5 + 0.02 * rng.normal(size=(*shape, 10))


SPECTRUM = 0.5 + 0.08 * np.sin(2 * np.arange(10))


def test_a_spectrum_replaces_the_background(rng):
    Z, pure = ground(rng, 2000), ground(rng, 500) - 0.5 + SPECTRUM
    with pytest.warns(DataWarning, match="raw spectrum.*signal_model='replacement'"):
        assert not ACE(SPECTRUM, assume_centered=False).fit(Z).predict(pure).any()
    with pytest.warns(DataWarning, match="raw spectrum"):
        scan(ACE(assume_centered=False), Z, training=20, bank=[SPECTRUM])
    fitted = ACE(SPECTRUM, pfa=0.01, signal_model="replacement").fit(Z)
    by_hand = ACE(SPECTRUM - Z.mean(axis=0), pfa=0.01, assume_centered=False).fit(Z)
    assert_allclose(fitted.p_value(pure), by_hand.p_value(pure), rtol=1e-8)
    assert fitted.predict(pure).mean() > 0.99
    assert_allclose(fitted.amplitude([0.3 * SPECTRUM + 0.7 * Z.mean(axis=0)]), [[0.3]])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "options",
    [
        {"signal_model": "replacement"},
        {"signal_model": "replacement", "alternative": "greater"},
        {"signal_model": "replacement", "covariance": "shrinkage", "threshold": 0.5},
        {"alternative": "greater", "assume_centered": False, "signal_subspace": 0.5 - SPECTRUM},
    ],
)
def test_each_cell_of_a_scan_has_its_own_mean_and_sign(rng, engine, options):
    X = ground(rng, 60) + np.linspace(0, 0.002, 60)[:, None]
    detector = GLRT(SPECTRUM, np.arange(10)).set_params(**options)
    expected = by_fitting(detector, X, training=12)
    assert_allclose(scan(detector, X, training=12, engine=engine).statistic, expected, rtol=1e-8)
    bank = [np.cos(np.arange(10)), detector.signal_subspace]
    found = scan(detector, X, training=12, engine=engine, bank=bank).statistic[:, 1]
    assert_allclose(found, expected, rtol=1e-8)


def test_the_exact_law_holds_for_a_spectrum_that_is_far_from_the_mean(rng):
    detector = GLRT(SPECTRUM, pfa=0.01, signal_model="replacement")
    assert_rate(
        scan(detector, ground(rng, 31, 20_000), training=15).detections[15].sum(), 20_000, 0.01
    )
    assert check_calibration(detector, ground(rng, 3000), n_splits=300, random_state=0).holds


@pytest.mark.parametrize("name", NAMES)
def test_one_sided_tests_halve_the_rate(rng, name):
    Z, X, H, J = problem(rng, r=1, n=200, field="real")
    one, both = (
        make(name, H, J, **p).fit(Z)
        for p in ({"pfa": 0.05, "alternative": "greater"}, {"pfa": 0.1})
    )
    positive = both.amplitude(X)[:, 0] > 0
    assert one.threshold_ == pytest.approx(both.threshold_)
    assert one.pfa_ == 0.05
    assert_array_equal(one.predict(X), both.predict(X) & positive)
    assert_allclose(
        one.p_value(X), np.where(positive, both.p_value(X) / 2, 1 - both.p_value(X) / 2), rtol=1e-6
    )
    assert one.statistic(X)[positive].min() > one.statistic(X)[~positive].max()
    assert_array_equal(one.set_params(response="margin").decision_function(X) > 0, one.predict(X))
    rates = [0.01, 0.3, 0.9]
    assert_allclose(one.performance_.pfa(one.performance_.threshold(rates)), rates, rtol=1e-7)


@pytest.mark.parametrize("N", [1, 5])
@pytest.mark.parametrize("sinr_db", [-20, 0, 10])
def test_one_sided_pd_is_students(N, sinr_db):
    L, level = 13 - N, stats.t.isf(0.01, 13 - N)

    def given(rho):
        return stats.nct.sf(level, L, np.sqrt(10 ** (sinr_db / 10) * rho))

    loss = stats.beta((L + 1) / 2, (N - 1) / 2)
    expected = given(1) if N == 1 else integrate.quad(lambda x: given(x) * loss.pdf(x), 0, 1)[0]
    found = GLRT(pfa=0.01, alternative="greater").performance(N, 12, 1).pd(sinr_db)
    assert found == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", ["ACE", "EnergyDetector", "WABORT", "Rao"])
def test_one_sided_pd_against_raw_trials(rng, name):
    X, h = noise(rng, 13, 40_000, 3, field="real"), np.eye(3)[0]
    X[6] += [0.8, 0.6, 0]
    detector = make(name, h, pfa=0.1, alternative="greater")
    expected = detector.performance(3, 12).pd(0, cos2=0.64)
    assert_rate(scan(detector, X, training=6).detections[6].sum(), 40_000, expected)


@pytest.mark.parametrize(
    ("detector", "message"),
    [
        (AMF(np.ones(3), alternative="less"), "alternative must"),
        (AMF(np.eye(3)[:, :2], alternative="greater"), "rank one"),
        (AMF(np.ones(3), alternative="greater", pfa=0.6), "below 0.5"),
        (
            InvariantDetector(lambda a, b: np.log(a) - b**0.5, np.ones(3), alternative="greater"),
            "lower bound",
        ),
        (AMF(signal_model="replacement"), "spectrum"),
        (AMF(np.ones(3), signal_model="replacement", covariance="persymmetric"), "symmetry"),
    ],
)
def test_refusals(rng, detector, message):
    with pytest.raises(ValueError, match=message):
        detector.fit(rng.normal(size=(20, 3)))
    with pytest.raises(ValueError, match="needs real data"):
        AMF(np.ones(3), alternative="greater").fit(noise(rng, 20, 3))


def test_a_confuser_is_warned_of_until_it_is_given_less_the_mean(rng):
    mean, confuser = np.linspace(1000, 3000, 10), 1500 + 800 * np.sin(np.arange(10))
    Z = mean + 20 * rng.normal(size=(500, 10))
    pixel = [0.5 * mean + 0.3 * mean[::-1] + 0.2 * confuser]
    with pytest.warns(DataWarning, match="interference_subspace looks like a raw spectrum"):
        GLRT(mean[::-1], confuser, signal_model="replacement").fit(Z)
    for cure in (confuser - Z.mean(axis=0), np.column_stack([confuser, Z.mean(axis=0)])):
        fill = GLRT(mean[::-1], cure, signal_model="replacement").fit(Z).amplitude(pixel)
        assert fill[0, 0] == pytest.approx(0.3, abs=0.005)
