"""A cell's false-alarm rate: over a bank, and from held-out cells."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skdetect import ACE, AMF, GLRT, EnergyDetector, Scenario, SlidingDetector, check_calibration
from skdetect.exceptions import CalibrationWarning
from skdetect.steering import ula_steering

from ..support import assert_rate, noise
from .scenes import BANK, CLUTTER, WHITE, background, smeared, target


def beams(count):
    return ula_steering(8, np.linspace(-60, 60, count)).T


@pytest.mark.parametrize(
    ("detector", "bank", "covariance"),
    [
        (GLRT(), beams(8), WHITE),
        (GLRT(), beams(241), WHITE),
        (AMF(None, ula_steering(8, 70)), beams(31), CLUTTER),
        (ACE(), beams(31), WHITE),
        (GLRT(), np.stack([beams(20), beams(21)[1:] ** 2], axis=-1), WHITE),
        (GLRT(alternative="greater"), np.r_[beams(31).real, -beams(31).real[:9]], None),
    ],
)
def test_the_rate_is_per_cell(rng, detector, bank, covariance):
    X = (
        rng.normal(size=(200, 500, 8))
        if covariance is None
        else background(rng, 200, 500, covariance=covariance)
    )
    fitted = SlidingDetector(detector, bank=bank, censor=False).fit(X[:, :20])
    assert (fitted.threshold_method_, fitted.pfa_) == ("simulation", 1e-4)
    assert 0 < fitted.pfa_std_error_ < 3e-6
    p = fitted.p_value(X)
    for rate in (0.1, 0.01, 0.002):  # the aim is 6% under the rate
        error = 4 * np.sqrt(1.5 / (rate * p.size))  # neighbours share training cells
        assert np.mean(p < rate) / rate == pytest.approx(0.945, abs=error + 0.02)


def test_banks_whose_worth_is_known(rng):
    X = background(rng, 200, 20)
    alone = SlidingDetector(GLRT(BANK[3], pfa=1e-6)).fit(X)
    repeated = SlidingDetector(GLRT(pfa=1e-6), bank=[BANK[3]] * 50).fit(X)
    assert repeated.threshold_ == pytest.approx(alone.threshold_, rel=1e-6)
    apart = SlidingDetector(GLRT(pfa=1e-6), bank=np.eye(8)).fit(X)
    assert apart.scan(X).pfa == pytest.approx(1e-6 / 8 / 1.06, rel=0.01)
    blind = SlidingDetector(EnergyDetector(pfa=1e-6), bank=BANK).fit(X)
    assert blind.scan(X).pfa == pytest.approx(1e-6, rel=1e-3)


def spiky(seed, *shape):
    return Scenario(8, cnr_db=0, texture="k", texture_shape=0.5).sample_h0(shape, random_state=seed)


@pytest.mark.parametrize("covariance", ["sample", "loaded"])
def test_held_out_holds_where_no_law_does(covariance):
    X, new = spiky(0, 200, 60), spiky(1, 200, 60)
    detector = SlidingDetector(
        GLRT(pfa=0.01, covariance=covariance), bank=BANK[::4], calibration="held-out"
    )
    p = detector.fit(X).p_value(new)
    assert np.mean(p <= 0.01) == pytest.approx(0.01, abs=4 * np.sqrt(2) * detector.pfa_std_error_)
    assert_array_equal(p <= 0.01, detector.predict(new))
    ranks = 1 + np.sum(detector.null_scores_ >= detector.decision_function(new)[0, :, None], axis=1)
    assert_allclose(p[0], ranks / 12_001)
    assert detector.scan(new).threshold_method == "held-out"


def test_the_held_out_error_allows_for_correlated_cells(rng):
    def lines():  # each line comes four times
        return np.repeat(noise(rng, 100, 30, 1), 4, axis=1)

    detector = SlidingDetector(GLRT(pfa=0.02), calibration="held-out", censor=False)
    fits = [(detector.fit(lines()).threshold_, detector.pfa_std_error_) for _ in range(40)]
    thresholds, errors = np.transpose(fits)
    true = GLRT().performance(1, 32).pfa(thresholds)
    assert errors.mean() / true.std() == pytest.approx(1, abs=0.4)  # 40 fits give 11%
    assert errors.mean() > 1.5 * np.sqrt(0.02 / 12_000)


@pytest.mark.parametrize("sinr_db", [17, 25, (15, 40)])
def test_targets_among_the_calibration_cells_warn_and_y_is_the_cure(rng, sinr_db):
    X, y = background(rng, 200, 100), rng.random((200, 100)) < 0.004
    X[y] += target(rng, 0, rng.uniform(np.min(sinr_db), np.max(sinr_db), y.sum()))
    detector = SlidingDetector(GLRT(np.ones(8), pfa=1e-3), calibration="held-out")
    with pytest.warns(CalibrationWarning, match="stand apart.*in y"):
        assert detector.fit(X).predict(X)[y].mean() < 0.3
    assert detector.fit(X, y).predict(X)[y].mean() > 0.95
    assert_rate(detector.predict(X)[~y].sum(), np.sum(~y), 1e-3)


def test_check_calibration_judges_the_window(rng):
    cube, detector = smeared(rng, (256, 64), []), SlidingDetector(GLRT(np.ones(8)))
    report = check_calibration(detector, cube)
    assert (report.holds, report.causes, report.n_secondary) == (True, {}, 48)
    assert not hasattr(detector, "threshold_")
    with pytest.warns(CalibrationWarning, match="does not hold.*step=3"):
        report = check_calibration(detector.set_params(step=1), cube)
    assert list(report.causes) == ["correlated cells"]
    with pytest.warns(CalibrationWarning, match="does not hold.*Heavy tails"):
        check_calibration(detector, spiky(0, 200, 60))
    assert check_calibration(detector.set_params(calibration="held-out"), spiky(0, 200, 60)).holds
