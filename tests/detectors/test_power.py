"""PowerCFAR: its laws, its place in scans and comparisons, and the maps that it refuses."""

import io
import re
import warnings

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.utils.estimator_checks import parametrize_with_checks

from skdetect import (
    GLRT,
    DetectorComparison,
    EnergyDetector,
    PowerCFAR,
    Scenario,
    SlidingDetector,
    check_calibration,
    scan,
)
from skdetect.exceptions import CalibrationWarning, DataWarning

from ..sliding.scenes import smeared
from ..sliding.test_scan import ENGINES, depends_on, training_cells
from ..support import assert_rate, noise

METHODS = ["ca", "go", "so", "os"]


def estimate(method, powers):
    """The noise estimate from its definition, along the last axis."""
    K = powers.shape[-1]
    halves = powers[..., : K // 2].mean(axis=-1), powers[..., K // 2 :].mean(axis=-1)
    ranked = np.sort(powers)[..., int(np.ceil(0.75 * K)) - 1]
    return {
        "ca": powers.mean(-1),
        "go": np.maximum(*halves),
        "so": np.minimum(*halves),
        "os": ranked,
    }[method]


def test_published_thresholds():
    found = [PowerCFAR(method, pfa=1e-3).performance(1, 20).threshold() for method in METHODS]
    assert_allclose(found, [8.250750892, 7.239687125, 11.276082152, 6.855393224], rtol=1e-9)


@pytest.mark.parametrize("K", [2, 16, 416, 5000])
@pytest.mark.parametrize("pfa", [0.9, 1e-3, 1e-12])
def test_closed_forms_for_one_channel(K, pfa):
    with mpmath.workdps(60):
        n, rank = K // 2, (3 * K + 3) // 4

        def smallest(t):
            return (
                2
                * (2 + t) ** -n
                * mpmath.fsum(mpmath.binomial(n - 1 + k, k) * (2 + t) ** -k for k in range(n))
            )

        formulas = {
            "ca": lambda t: (1 + t / K) ** -K,
            "so": lambda t: smallest(t / n),
            "go": lambda t: 2 * (1 + t / n) ** -n - smallest(t / n),
            "os": lambda t: mpmath.fprod((K - k) / (K - k + t) for k in range(rank)),
        }
        for method, formula in formulas.items():
            threshold = PowerCFAR(method).performance(1, K).threshold(pfa)
            assert float(formula(mpmath.mpf(threshold))) == pytest.approx(pfa, rel=1e-8)


@pytest.mark.parametrize(("M", "K"), [(3, 7), (64, 40), (1024, 2000)])
def test_integration_against_the_f_law_and_a_dense_sum(M, K):
    rates = np.array([0.5, 1e-4, 1e-12])
    thresholds = PowerCFAR(n_integrated=M).performance(1, K).threshold(rates)
    assert_allclose(special.betaincc(M, K * M, thresholds / (K + thresholds)), rates, rtol=1e-8)
    cell, rank = stats.gamma(M), (3 * K + 3) // 4
    x = np.linspace(cell.ppf(1e-30), cell.isf(1e-60), 40_001)
    for method in METHODS[1:]:  # integrate over the cell's power, where the library takes the noise
        z = x / PowerCFAR(method).performance(M, K).threshold(rates)[:, None]
        a, b = (stats.gamma.cdf(n * z, n * M) for n in (K // 2, K - K // 2))
        below = {"go": a * b, "so": a + b - a * b, "os": stats.binom.sf(rank - 1, K, cell.cdf(z))}
        assert_allclose(np.trapezoid(cell.pdf(x) * below[method], x), rates, rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_pd_and_p_values_against_raw_trials(rng, method):
    trials, K, M, sinr = 40_000, 9, 3, 10.0
    performance = PowerCFAR(method, pfa=0.01).performance(M, K)
    level = performance.threshold() * estimate(method, rng.gamma(M, size=(trials, K)))
    targets = [
        0,
        1 / np.sqrt(M),
        noise(rng, trials, 1) / np.sqrt(M),
        noise(rng, trials, M) / np.sqrt(M),
    ]
    expected = [0.01, *performance.pd(10, swerling=[0, 1, 2])]
    for target, rate in zip(targets, expected, strict=True):
        power = np.sum(np.abs(noise(rng, trials, M) + np.sqrt(sinr) * target) ** 2, axis=1)
        assert_rate(np.sum(power > level), trials, rate)
    assert expected[3] == pytest.approx(
        performance.pfa(performance.threshold() / (1 + sinr / M)), rel=1e-8
    )
    assert performance.pd([-100, 150]) == pytest.approx([0.01, 1])
    Z, X = noise(rng, K, M), noise(rng, 60, M) * np.geomspace(0.3, 30, 60)[:, None]
    powers = [np.sum(np.abs(each) ** 2, axis=1) for each in (Z, X)]
    ratios = powers[1] / estimate(method, powers[0])
    for fitted, data in (
        (PowerCFAR(method).fit(Z), X),
        (PowerCFAR(method, n_integrated=M).fit(powers[0]), pd.Series(powers[1])),
    ):
        assert_allclose(fitted.decision_function(data), ratios)
        assert_allclose(fitted.p_value(data), performance.pfa(ratios), rtol=1e-8)


WINDOWS = [
    ((70,), {"training": 5, "guard": 2}),
    ((3, 41, 2), {"training": 3, "guard": 2, "axis": 1, "step": 2}),
    ((19, 23), {"training": (2, 3), "guard": (1, 2), "axis": (0, 1)}),
    ((2, 17, 14), {"training": (3, 0), "guard": 1, "axis": (1, 2)}),
]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("shape", "window"), WINDOWS)
def test_a_scan_is_the_definition_and_faults_stay_local(rng, engine, method, shape, window):
    P = rng.exponential(size=shape)
    P.flat[33] = 1e12
    ratios = [
        P[c] / estimate(method, P[training_cells(c, shape, **window)]) for c in np.ndindex(shape)
    ]
    found = scan(PowerCFAR(method), P, engine=engine, **window).statistic
    assert_allclose(found.ravel(), ratios, rtol=1e-10)
    samples = np.sqrt(P)[..., None] * np.exp(2j * np.pi * rng.random((*shape, 1)))
    assert_allclose(scan(PowerCFAR(method), samples, engine=engine, **window).statistic, found)
    P.flat[33], touched = np.nan, depends_on(np.unravel_index(33, shape), (*shape, 1), **window)
    with pytest.warns(DataWarning, match=f"^{touched.sum()} of"):
        after = scan(PowerCFAR(method), P, engine=engine, **window).statistic
    assert_allclose(after, np.where(touched, np.nan, found), rtol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_wrapping_large_maps_and_containers(rng, method):
    xr = pytest.importorskip("xarray")
    P, window = rng.exponential(size=(90, 130)), {"training": 2, "guard": 1, "wrap": (False, True)}
    expected = scan(PowerCFAR(method), P, axis=(0, 1), engine="numpy", **window).statistic
    rolled = scan(PowerCFAR(method), np.roll(P, 7, axis=1), axis=(-2, -1), **window).statistic
    assert_allclose(np.roll(rolled, -7, axis=1), expected)
    cube = xr.DataArray(P, dims=("range", "doppler")).chunk(40)
    found = scan(PowerCFAR(method), cube, axis=("range", "doppler"), **window).statistic
    assert found.dims == cube.dims
    assert_allclose(found, expected)


@pytest.mark.parametrize("method", METHODS)
def test_the_rate_holds_at_edges_beside_gaps_and_on_correlated_cells(rng, method):
    P = np.abs(np.fft.fft(noise(rng, 128, 600) * np.hanning(129)[:-1, None], axis=0)) ** 2
    with pytest.warns(CalibrationWarning, match="correlated"):
        scan(PowerCFAR(method), P, training=16, guard=2)
    P[rng.random(P.shape) < 0.1] = P[50:70] = np.nan
    fitted = SlidingDetector(PowerCFAR(method, pfa=0.01)).fit(P)
    found = fitted.predict(P)
    assert fitted.step_ in (2, 3)
    assert_array_equal(np.isnan(fitted.p_value(P)), np.isnan(P))
    for rows in (np.s_[::3], np.r_[0:18:3, 35:50:3, 70:85:3, 110:128:3]):
        assert_rate(found[rows].sum(), np.isfinite(P[rows]).sum(), 0.01)


def test_objects_on_a_power_map_and_on_samples(rng):
    X = smeared(rng, (256, 64), [(100.3, 20, 10, 50), (112, 20.4, 10, 24)])
    P = np.sum(np.abs(X) ** 2, axis=-1)
    for detector, data in ((PowerCFAR(n_integrated=8, pfa=1e-8), P), (PowerCFAR(pfa=1e-8), X)):
        found = SlidingDetector(detector, step=3).fit(data).objects(data)
        assert_allclose(found[["axis_0_fine", "axis_1_fine"]], [[100.3, 20], [112, 20.4]], atol=0.2)
        assert_allclose(found.sinr_db, [49.5, 23.1], atol=1.2)
    assert not scan(detector, X, training=16, guard=3, step=3).detections[112, 20]
    assert check_calibration(SlidingDetector(PowerCFAR()), rng.exponential(size=(200, 60))).holds
    assert check_calibration(
        PowerCFAR("os"), rng.exponential(size=4000), n_secondary=16, random_state=0
    ).holds


ENTRIES = [
    lambda P, **p: PowerCFAR(**p).fit(P.ravel()),
    lambda P, **p: scan(PowerCFAR(**p), P, training=8),
    lambda P, **p: SlidingDetector(PowerCFAR(**p)).fit(P),
]


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize("floor_db", [-90, 0, 80])
def test_a_map_in_db_is_refused_with_its_cure(rng, entry, floor_db):
    X = 10 * np.log10(rng.exponential(size=(60, 20))) + floor_db
    with pytest.raises(ValueError, match=r"in dB.*10 \*\* \(X / 10\)"):
        entry(X)
    entry(10 ** (X / 10))


@pytest.mark.parametrize("entry", ENTRIES)
def test_the_wrong_number_of_integrated_channels_and_magnitudes(rng, entry):
    single, summed = rng.exponential(size=(100, 30)), rng.gamma(4, size=(100, 30))
    with pytest.warns(CalibrationWarning, match="vary more.*n_integrated=1\\."):
        entry(single, n_integrated=4)
    with pytest.warns(CalibrationWarning, match="vary less") as record:
        entry(summed)
    entry(summed, n_integrated=int(re.search(r"use n_integrated=(\d+)", str(record[0].message))[1]))
    with pytest.warns(CalibrationWarning, match="square them"):
        entry(np.sqrt(single))


def test_powers_given_to_an_adaptive_detector_are_sent_here(rng):
    P = rng.exponential(size=(33, 20_000))
    with pytest.warns(CalibrationWarning, match="PowerCFAR"):
        scan(EnergyDetector(), P[..., None], training=16)
    assert_rate(scan(PowerCFAR(pfa=0.01), P, training=16).detections[16].sum(), 20_000, 0.01)


def test_coloured_channels_and_other_refusals(rng):
    with pytest.warns(CalibrationWarning, match="correlated or unequal.*EnergyDetector"):
        PowerCFAR().fit(Scenario(8, cnr_db=0).sample_secondary(100, random_state=0))
    X = noise(rng, 40, 4)
    for work, message in [
        (lambda: PowerCFAR(rank=3).fit(X), "method='os'"),
        (lambda: PowerCFAR("os", rank=41).fit(X), "at least 41"),
        (lambda: PowerCFAR(n_integrated=2).fit(X), "has 4 channel"),
        (lambda: scan(PowerCFAR(), X, training=8, bank=np.eye(4)), "no subspace or bank"),
        (lambda: PowerCFAR().fit(X).predict(np.abs(X)), "same kind"),
        (lambda: PowerCFAR().fit(rng.exponential(size=30)).predict([-3.0]), "in dB"),
    ]:
        with pytest.raises(ValueError, match=message):
            work()


def test_in_a_comparison_it_is_exact_only_in_white_noise():
    white, clutter = Scenario(4, cnr_db=-np.inf), Scenario(4)
    comparison = DetectorComparison(
        [PowerCFAR(), GLRT(white.signal_subspace)], pfa=0.01, random_state=0
    )
    comparison.fit(white.sample_secondary(16, random_state=0))
    exact, simulated = (
        comparison.pd_vs_sinr(10, method, scenario=white) for method in ("exact", "simulation")
    )
    assert_rate(np.round(simulated.pd * 10_000), 10_000, exact.pd)
    table = comparison.pd_vs_sinr([-np.inf, 12], scenario=clutter).set_index("detector")
    assert table.attrs["threshold_method"] == {
        "PowerCFAR": "simulation of the scenario",
        "GLRT": "exact",
    }
    assert table.pd["PowerCFAR"].max() < 0.03 < 0.8 < table.pd["GLRT"].max()
    assert list(comparison.pd_vs_sinr(10).method) == ["simulation", "exact"]


def not_for_power(estimator):
    checks = "classifiers_train", "classifiers_classes", "fit2d_predict1d", "fit1d", "complex_data"
    return {f"check_{name}": "assumes a threshold of zero, or refuses its input" for name in checks}


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([PowerCFAR("os", pfa=0.2)], expected_failed_checks=not_for_power)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "floor", [np.geomspace(1e3, 1, 256), np.geomspace(1e6, 1, 512), 1 + (200 / np.r_[20:276]) ** 4]
)
def test_a_floor_that_falls_with_range_is_not_correlation(floor, rng):
    P = rng.exponential(size=(len(floor), 128)) * floor[:, None]
    assert SlidingDetector(PowerCFAR()).fit(P).step_ == 1


def test_power_has_no_amplitude(rng):
    with pytest.raises(ValueError, match="estimate_sinr"):
        PowerCFAR().fit(rng.exponential(size=20)).amplitude([4.0])


@pytest.mark.parametrize("level", [1e-12, 100.0])
def test_a_flat_map_is_not_called_correlated(level):
    result = scan(PowerCFAR(), np.full((128, 64), level), training=8, guard=1)
    assert_allclose(result.statistic, 1)


def test_an_axis_with_no_training_cells_only_wraps(rng):
    power = rng.exponential(size=(500, 32))
    power[:, 16] *= 100
    power[250, [0, -1]] = 1e4
    window = {"axis": (0, 1), "training": (16, 0), "wrap": (False, True)}
    fitted = SlidingDetector(PowerCFAR(pfa=1e-7), **window).fit(power)
    assert fitted.guard_ == (2, 0)
    assert fitted.objects(power)[["axis_0", "n_cells"]].to_numpy().tolist() == [[250, 2]]


def test_a_saved_index_in_a_power_map_is_named(rng):
    frame = pd.read_csv(io.StringIO(pd.DataFrame(rng.exponential(size=(128, 64))).to_csv()))
    with warnings.catch_warnings(record=True, action="always") as caught:
        scan(PowerCFAR(), frame, training=8)
    assert any("Unnamed: 0" in str(each.message) for each in caught)
    with pytest.raises(ValueError, match="by name in an xarray"):
        scan(PowerCFAR(), frame, training=8, axis="range")
