"""ML detectors held to a false-alarm rate, and the metrics that judge them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.ensemble import HistGradientBoostingClassifier, IsolationForest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_curve
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KernelDensity, LocalOutlierFactor
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

from skdetect import (
    GLRT,
    MPID,
    ComplexToReal,
    DetectorComparison,
    LearnedDetector,
    PfaCalibrated,
    Scenario,
    as_complex,
    metrics,
)
from skdetect.exceptions import CalibrationWarning
from skdetect.theory import sample_invariant

from ..support import assert_rate, noise

FIRST_FIGURE = Scenario(8, signal_rank=2, interference_rank=4)
H, J = FIRST_FIGURE.signal_subspace, FIRST_FIGURE.interference_subspace


def pyod(module, name):
    return getattr(pytest.importorskip(f"pyod.models.{module}"), name)()


SCORERS = {
    "decision_function": LogisticRegression,
    "predict_proba": GaussianNB,
    "isolation forest": lambda: IsolationForest(random_state=0),
    "local outlier factor": lambda: LocalOutlierFactor(novelty=True),
    "density": KernelDensity,
    "PyOD KNN": lambda: pyod("knn", "KNN"),
    "PyOD IForest": lambda: pyod("iforest", "IForest"),
}


@pytest.mark.parametrize("scorer", SCORERS)
def test_any_scorer_keeps_the_rate_and_points_the_right_way(rng, scorer):
    X, y = noise(rng, 4400, 2), np.arange(4400) >= 4000
    pipeline = make_pipeline(ComplexToReal(), SCORERS[scorer]())
    fitted = PfaCalibrated(pipeline, pfa=0.05, random_state=0).fit(X + 3 * y[:, None], y)
    test = noise(rng, 5000, 2)
    error = np.hypot(fitted.pfa_std_error_, np.sqrt(0.05 / 5000))
    assert fitted.predict(test).mean() == pytest.approx(0.05, abs=4 * error)
    assert fitted.predict(test[:200] + 3).mean() > 0.95
    assert_array_equal(fitted.p_value(test) <= 0.05, fitted.predict(test))


@pytest.mark.parametrize("confidence", [None, 0.9])
def test_the_order_statistic_keeps_its_promise(rng, confidence):
    # The score is the sample itself, so the true rate of each threshold is known.
    identity = LogisticRegression().fit([[-1], [1]], [0, 1])
    identity.coef_, identity.intercept_ = np.ones((1, 1)), np.zeros(1)
    detector = PfaCalibrated(FrozenEstimator(identity), pfa=0.05, confidence=confidence)
    true = stats.norm.sf([detector.fit(rng.normal(size=(199, 1))).threshold_ for _ in range(600)])
    assert true.mean() == pytest.approx(detector.pfa_, abs=4 * detector.pfa_std_error_ / 600**0.5)
    if confidence is None:
        assert detector.pfa_ == 0.05
    else:
        k = round(200 * detector.pfa_)
        assert stats.beta.cdf(0.05, k + 1, 199 - k) < 0.9 <= stats.beta.cdf(0.05, k, 200 - k)
        assert_rate(np.sum(true <= 0.05), 600, stats.beta.cdf(0.05, k, 200 - k))


@pytest.mark.parametrize(("confidence", "needed"), [(None, 99), (0.95, 299)])
def test_it_says_how_many_samples_it_needs(rng, confidence, needed):
    frozen = FrozenEstimator(KernelDensity().fit(rng.normal(size=(5, 1))))
    detector = PfaCalibrated(frozen, pfa=0.01, confidence=confidence)
    with pytest.raises(ValueError, match=f"at least {needed} held-out"):
        detector.fit(rng.normal(size=(needed - 1, 1)))
    assert not hasattr(detector, "n_features_in_")
    assert detector.fit(rng.normal(size=(needed, 1))).threshold_ == detector.null_scores_[-1]


def test_held_out_rows_are_not_trained_on(rng):
    X = rng.normal(size=(200, 2))
    fitted = PfaCalibrated(
        KernelDensity(bandwidth=1e-3), pfa=0.1, calibration_size=150, random_state=0
    )
    fitted.fit(X)
    assert len(fitted.estimator_.tree_.data) == 50
    assert fitted.null_scores_.min() > 0  # a trained row would have a huge density


def test_scorers_that_cannot_be_calibrated(rng):
    X = rng.normal(size=(100, 2))
    with pytest.raises(ValueError, match="novelty=True"):
        PfaCalibrated(LocalOutlierFactor(), pfa=0.1).fit(X)
    with pytest.raises(ValueError, match="labels that include targets"):
        PfaCalibrated(LogisticRegression(), pfa=0.1).fit(X)
    with pytest.raises(ValueError, match="ComplexToReal"):
        PfaCalibrated(KernelDensity(), pfa=0.1).fit(1j * X)


def test_complex_to_real(rng):
    X = noise(rng, 5, 3)
    frame = ComplexToReal().set_output(transform="pandas").fit_transform(X)
    assert_array_equal(as_complex(frame), X)
    modulus, phase = np.hsplit(ComplexToReal("polar").fit_transform(X), 2)
    assert_allclose(modulus * np.exp(1j * phase), X)
    with pytest.raises(ValueError, match="representation must be one of"):
        ComplexToReal().fit(X).set_params(representation="modulus").transform(X)


CLASSIFIERS = {
    "logistic": None,
    "boosting": HistGradientBoostingClassifier(max_depth=3),
    "network": MLPClassifier((16,), early_stopping=True),
}


def learned(classifier, **params):
    detector = LearnedDetector(classifier, H, J, random_state=0, **params)
    return detector.fit(FIRST_FIGURE.sample_secondary(12, random_state=0))


def rate_on_the_law(fitted, n, **conditions):
    sizes = {"n_channels": 8, "n_secondary": 12, "signal_rank": 2, "interference_rank": 4}
    p1, p2 = sample_invariant(n, **sizes, **conditions, random_state=1).T
    statistic = fitted._fitted_point().null.rule().statistic((1 - p1) / (p1 * p2), 1 / p2 - 1)
    return np.mean(statistic > fitted.threshold_)


@pytest.mark.parametrize("classifier", CLASSIFIERS)
def test_a_learned_detector_comes_within_a_fifth_of_a_decibel_of_the_mpid(classifier):
    fitted, n = learned(CLASSIFIERS[classifier]), 100_000
    bound = MPID().performance(8, 12, 2, 4).required_sinr(0.9)
    assert rate_on_the_law(fitted, n, sinr_db=bound + 0.2) > 0.9 + 4 * np.sqrt(0.09 / n)
    assert fitted.predict(FIRST_FIGURE.sample_h1(200, 80, random_state=0)).all()
    assert fitted.pfa_std_error_ < 0.02 * fitted.pfa_


@pytest.mark.parametrize(
    "classifier", [CLASSIFIERS["boosting"], DecisionTreeClassifier(max_depth=2)]
)
def test_ties_in_the_score_do_not_spoil_the_rate(classifier):
    fitted, n = learned(classifier, pfa=4e-3, n_samples=4000), 250_000
    assert_rate(n * rate_on_the_law(fitted, n), n, 4e-3)


def test_a_learned_detector_holds_its_rate_when_clutter_and_jammer_change():
    # 400 false alarms are expected, so 15% is three standard errors.
    trials = 100_000
    changed = Scenario(
        8, signal_rank=2, interference_rank=4, cnr_db=55, correlation=-0.6, inr_db=70
    )
    comparison = DetectorComparison(
        [LearnedDetector(None, H, J, pfa=4e-3)], pfa=4e-3, n_trials=trials, random_state=0
    )
    comparison.set_params(LearnedDetector__random_state=0)
    comparison.fit(FIRST_FIGURE.sample_secondary(12, random_state=0))
    table = comparison.pd_vs_sinr(-np.inf, scenario=changed)
    assert table.threshold[0] == pytest.approx(comparison.detectors_["LearnedDetector"].threshold_)
    assert table.pd[0] == pytest.approx(4e-3, rel=0.15)


def test_a_learned_detector_has_p_values_but_no_exact_pd():
    fitted, X = learned(None), FIRST_FIGURE.sample_h1(500, 14, random_state=0)
    assert_array_equal(fitted.p_value(X) < 1e-4, fitted.predict(X))
    assert isinstance(fitted.classifier_, LogisticRegression)
    with pytest.raises(ValueError, match="DetectorComparison"):
        fitted.performance_.pd(10)
    with pytest.raises(ValueError, match="must be a classifier"):
        learned(IsolationForest())


def test_measured_rates_against_scipy(rng):
    y, called = rng.integers(2, size=(2, 300))
    for measure, rows in ((metrics.measured_pfa, y == 0), (metrics.measured_pd, y == 1)):
        test = stats.binomtest(called[rows].sum(), rows.sum())
        assert_allclose(
            measure(y, called, confidence=0.9), [test.statistic, *test.proportion_ci(0.9)]
        )
    assert metrics.measured_pfa([0, 0], [0, 0])[:2] == (0, 0)
    with pytest.raises(ValueError, match="no target rows"):
        metrics.measured_pd([0, 0], [0, 1])


def test_a_scorer_is_checked_before_a_search_could_hide_the_error():
    with pytest.raises(ValueError, match="confidence must be a probability"):
        metrics.neyman_pearson_scorer(0.01, confidence=95)


@pytest.mark.parametrize("pfa", [0.01, 0.07, 0.29])
def test_pd_at_pfa_against_the_roc_curve(rng, pfa):
    y = np.arange(300) >= 100
    scores = np.round(rng.normal(size=300) + y, 1)
    rates, hits, _ = roc_curve(y, scores, drop_intermediate=False)
    assert metrics.pd_at_pfa(y, scores, pfa) == hits[rates <= pfa].max()
    with pytest.raises(ValueError, match="at least 1000 target-free rows"):
        metrics.pd_at_pfa(y, scores, 1e-3)


def test_the_neyman_pearson_score_ranks_any_setting_that_keeps_the_rate_first():
    y = np.arange(110) >= 100

    def score(false_alarms, hits, **options):
        called = np.r_[np.arange(100) < false_alarms, np.arange(10) < hits]
        return metrics.neyman_pearson_score(y, called, pfa=0.05, **options)

    assert score(5, 8) == 0.8 > score(0, 0) > score(6, 10) > score(50, 10)
    assert score(5, 8, confidence=0.95) < 0 < score(1, 8, confidence=0.95)
    with pytest.warns(CalibrationWarning, match="100 target-free rows cannot show"):
        score(0, 8, confidence=0.999)


def test_a_loaded_detector_gets_its_threshold_from_pfa_calibrated():
    scene = Scenario(16)
    detector = GLRT(scene.signal_subspace, covariance="loaded")
    X = scene.sample_secondary(4008, random_state=0)
    fitted = PfaCalibrated(detector, pfa=0.05, calibration_size=4000, random_state=0).fit(X)
    assert fitted.estimator_.n_secondary_ == 8
    rate = fitted.predict(scene.sample_h0(50_000, random_state=1)).mean()
    assert rate == pytest.approx(0.05, abs=4.5 * fitted.pfa_std_error_)
