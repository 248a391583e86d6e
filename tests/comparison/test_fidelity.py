"""A comparison describes the detectors, scene and settings that it was given, or says otherwise."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skdetect import GLRT, MPID, ComplexToReal, DetectorComparison, PfaCalibrated, Scenario
from skdetect.comparison import _scenes
from skdetect.datasets import make_detection
from skdetect.exceptions import DataWarning

from ..support import assert_rate, noise, raw_invariants

SCENE, NAMES = Scenario(4, cnr_db=0), list("abcd")
H = SCENE.signal_subspace
WHITE = Scenario(covariance=np.eye(4), signal_subspace=np.eye(4)[0], field="real")


def compare(detectors, X=None, y=None, **params):
    X = SCENE.sample_secondary(16, random_state=0) if X is None else X
    params = {"pfa": 0.05, "n_trials": 2000, "confidence": 0.99999, "random_state": 0} | params
    return DetectorComparison(detectors, **params).fit(X, y)


def assert_covers(table, value):
    assert ((table.pd_low <= value) & (value <= table.pd_high)).all(), (table, value)


@pytest.mark.filterwarnings("ignore:.*assume_centered=False")
def test_a_zero_mean_detector_is_exact_only_if_the_data_allows_a_zero_mean(rng):
    members = [("unknown", GLRT([1, 0, 0, 0], assume_centered=False)), GLRT([1, 0, 0, 0])]
    table = compare(members, noise(rng, 16, 4)).pd_vs_sinr(10)
    assert list(table.method) == ["exact", "exact"]
    assert table.attrs["assumed"] == ["zero mean"]

    comparison = compare(members, noise(rng, 16, 4) + 10)
    table = comparison.pd_vs_sinr(-np.inf)
    assert list(table.method) == ["exact", "simulation"]
    draws = noise(rng, 20_000, 17, 4) @ np.linalg.cholesky(comparison.covariance_).T
    draws += comparison.detectors_["unknown"].location_
    m1, m2 = raw_invariants(draws[:, 1:], draws[:, 0], 1, 0)
    rate = np.mean(m1 / (1 + m2) > table.threshold[1])
    assert rate == pytest.approx(0.05, abs=4.5 * np.sqrt(0.05 / 2000 + 0.05 / 20_000))
    with pytest.raises(ValueError, match=r"mean is not zero.*method='auto'"):
        comparison.pd_vs_sinr(10, "exact")


def test_the_scene_is_persymmetric_only_if_the_data_allows_it():
    members = [GLRT(H), ("fb", GLRT(H, covariance="persymmetric"))]
    assert compare(members).pd_vs_sinr(10).attrs["assumed"] == ["persymmetric covariance"]
    gains = np.array([1, 3j, -1, 0.3])
    true = Scenario(covariance=SCENE.covariance * np.outer(gains, gains.conj()), signal_subspace=H)
    comparison = compare(members, true.sample_secondary(20_000, random_state=0), n_secondary=8)
    with pytest.warns(DataWarning, match="not persymmetric.*scenario="):
        table = comparison.pd_vs_sinr(8)
    assert not table.attrs["assumed"]
    assert_covers(table[1:], comparison.pd_vs_sinr(8, scenario=true).pd[1])
    assert comparison.pd_vs_sinr(8, scenario=SCENE).pd[1] > table.pd[1]


@pytest.mark.parametrize("field", ["real", "complex"])
def test_the_tests_of_structure_keep_their_level(rng, monkeypatch, field):
    monkeypatch.setattr(_scenes, "CHANCE", 0.2)
    J, means, asymmetries = np.ones((5, 1)), 0, 0
    for Z in noise(rng, 400, 7, 5, field=field) + 9 * noise(rng, 400, 7, 1, field=field):
        S = np.cov(Z.T)
        means += _scenes.mean_is_significant(Z.mean(axis=0), S, J, 6)
        asymmetries += _scenes.asymmetry_is_significant(S, (S + S[::-1, ::-1].conj()) / 2, J, 6)
    assert_rate(means, 400, 0.2)
    assert 0 < asymmetries < 0.2 * 400  # a bound


def test_a_complex_law_is_not_exact_in_a_real_scene():
    X = WHITE.sample_secondary(16, random_state=0)
    frozen = FrozenEstimator(GLRT([1, 0, 0, 0], pfa=0.05).fit(SCENE.sample_h0(16, random_state=0)))
    table = compare([frozen], X, scenario=WHITE).pd_vs_sinr(10)
    assert table.method[0] == "simulation"
    assert_covers(table, GLRT(pfa=0.05, field="real").performance(4, 16, 1).pd(10))


def test_fitted_detectors_keep_their_subspaces():
    scene = Scenario(8, signal_rank=2, interference_rank=4)
    Z = scene.sample_secondary(112, random_state=0)
    given = {key: getattr(scene, key) for key in ("signal_subspace", "interference_subspace")}
    members = [GLRT().fit(Z, **given), PfaCalibrated(GLRT(), 0.05).fit(Z, **given)]
    needed = compare(members, Z, n_secondary=12).required_sinr().sinr_db
    assert_allclose(needed, GLRT(pfa=0.05).performance(8, 12, 2, 4).required_sinr())


def test_a_tuned_threshold_promises_no_rate():
    X, y = make_detection(300, scenario=SCENE, random_state=0)
    tuned = TunedThresholdClassifierCV(GLRT(H, response="margin"), cv=2, thresholds=5)
    row = compare([tuned], X, y).summary(X, y).iloc[0]
    assert np.isnan(row.nominal_pfa)
    assert row.pd == tuned.fit(X, y).predict(X)[y == 1].mean()


def test_replaced_settings_are_named():
    X, y = make_detection(400, scenario=WHITE, random_state=0)
    with pytest.warns(DataWarning, match="threshold of its own"):
        fixed = compare([("a", FixedThresholdClassifier(LogisticRegression()))], X, y)
    assert_frame_equal(
        fixed.summary(X, y), compare([("a", LogisticRegression())], X, y).summary(X, y)
    )

    wrapped = PfaCalibrated(GLRT(), calibration_size=100)
    with pytest.warns(DataWarning, match="replaces calibration_size=100 with 190"):
        compare([wrapped], X, y, n_secondary=10)
    assert len(compare([wrapped], X, y).detectors_["PfaCalibrated"].null_scores_) == 100

    loaded = GLRT(H, covariance="loaded", threshold=1.0)
    with pytest.warns(DataWarning, match="threshold given to GLRT"):
        compare([loaded]).pd_vs_sinr(10)
    X, y = make_detection(100, scenario=SCENE, random_state=0)
    above = loaded.fit(X, y).statistic(X) > 1
    assert compare([loaded], X, y).summary(X, y).pd[0] == above[y == 1].mean()
    assert_covers(compare([loaded.set_params(threshold=None)]).pd_vs_sinr(-np.inf), 0.05)


def test_the_cures_for_a_refused_curve(monkeypatch):
    bound = compare([MPID(H)])
    with pytest.raises(ValueError, match="cannot be simulated"):
        bound.pd_vs_sinr(10, "simulation", swerling=1)
    designed = compare([MPID(H, sinr_db=10)])
    exact = designed.pd_vs_sinr(10, swerling=1).pd[0]
    assert_covers(designed.pd_vs_sinr(10, "simulation", swerling=1), exact)
    assert bound.pd_vs_sinr(10, swerling=1).pd[0] >= exact

    with pytest.raises(ValueError, match="Raise pfa"):
        compare([GLRT(H, covariance="loaded")], pfa=1e-9).pd_vs_sinr(10)
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="Lower n_trials"):
        patch.setattr("skdetect._validation._limits.memory_limit", lambda: 1e9)
        compare([GLRT(H, covariance="loaded")], n_trials=1e10).roc(10, 0.99)
    assert_covers(compare([GLRT(H, covariance="loaded")]).roc(-np.inf, 0.9), 0.9)

    X, y = make_detection(200, scenario=WHITE, random_state=0)
    dead = compare([FirstChannel()], X * [1, 1, 1, 0], y)
    with pytest.raises(ValueError, match=r"singular.*scenario="):
        dead.pd_vs_sinr(5)
    assert_covers(dead.pd_vs_sinr(5, scenario=WHITE), FIRST_CHANNELS_PD)


def test_the_cures_for_a_refused_table():
    X, y = make_detection(400, scenario=SCENE, random_state=0)
    loaded = GLRT(H, covariance="loaded")
    with pytest.raises(ValueError, match="wrap it in PfaCalibrated"):
        compare([loaded], X, y).summary(X, y)
    comparison = compare([PfaCalibrated(loaded), MPID(H, sinr_db=10)], X, y)
    null = SCENE.sample_h0(2000, random_state=1), np.zeros(2000)
    with pytest.raises(ValueError, match="use summary"):
        comparison.empirical_roc(*null)
    assert_allclose(comparison.summary(*null).pfa, [0.05] * 2, atol=4.5 * np.sqrt(0.05 / 100))


FIRST_CHANNELS_PD = stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, 10**0.5)  # in WHITE, at 5 dB


class FirstChannel(BaseEstimator):
    """Insists on the container, labels and precision of its fit."""

    def fit(self, X):
        self.seen_ = self.describe(X)
        return self

    def score_samples(self, X):
        assert self.describe(X) == self.seen_
        return -np.abs(np.asarray(X)[:, 0])

    @staticmethod
    def describe(X):
        labels = X.indexes["band"] if hasattr(X, "dims") else getattr(X, "columns", [])
        return type(X), list(map(str, getattr(X, "column_names", labels))), np.asarray(X).dtype


def columns(X):
    return dict(zip(NAMES, X.T, strict=True))


CONTAINERS = {
    "masked": np.ma.array,
    "pandas": lambda X: pd.DataFrame(X, columns=[400.5, 500, 600, 700]),
    "polars": lambda X: pytest.importorskip("polars").DataFrame(columns(X)),
    "pyarrow": lambda X: pytest.importorskip("pyarrow").table(columns(X)),
    "xarray": lambda X: pytest.importorskip("xarray").DataArray(X, {"band": NAMES}, ("t", "band")),
    "dask": lambda X: pytest.importorskip("dask.array").from_array(X, (50, 4)),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_a_member_sees_one_container_in_fit_tables_and_simulations(kind):
    X, y = make_detection(200, scenario=WHITE, random_state=0)
    data = CONTAINERS[kind](X.astype(np.float32))
    comparison = compare([FirstChannel()], data, y, scenario=WHITE)
    fitted = comparison.detectors_["FirstChannel"]
    _, labels, dtype = fitted.estimator_.seen_
    assert (len(labels), dtype) == (0 if kind in ("masked", "dask") else 4, np.float32)
    assert comparison.summary(data, y).pd[0] == np.mean(np.abs(X[y == 1, 0]) > fitted.threshold_)
    assert_covers(comparison.pd_vs_sinr(5), FIRST_CHANNELS_PD)


def test_a_mask_is_refused_by_both_wrappers(rng):
    X = np.ma.masked_greater(rng.normal(size=(100, 2)), 2)
    for wrapper in (PfaCalibrated(GLRT(), 0.1), DetectorComparison([GLRT()])):
        with pytest.raises(ValueError, match="masked"):
            wrapper.fit(X)


def test_another_order_of_channels_is_named(rng):
    X = pd.DataFrame(rng.normal(size=(16, 4)), columns=NAMES)
    h, back = pd.Series([1.0, 2, 0, 0], NAMES), NAMES[::-1]
    M = pd.DataFrame(np.diag([1.0, 2, 3, 4]), NAMES, NAMES)
    comparison = compare([GLRT(h)], X)

    def curve(M, h):
        scene = Scenario(covariance=M, signal_subspace=h, field="real")
        return comparison.pd_vs_sinr(10, scenario=scene).pd[0]

    with pytest.raises(ValueError, match=r"order of the fitted.*covariance\.loc"):
        curve(M.loc[back, back], h)
    right = GLRT(pfa=0.05, field="real").performance(4, 16, 1).pd(10)
    assert curve(M.loc[back, back].loc[X.columns, X.columns], h[back]) == pytest.approx(right)
    with pytest.warns(DataWarning, match="labels of the scenario"):
        curve(M.add_prefix("x").add_prefix("x", axis=0), h.to_numpy())
    with pytest.raises(ValueError, match="same order"):
        compare([FrozenEstimator(GLRT(h).fit(X[back]))], X)


def test_workers_get_the_callers_configuration():
    X, y = make_detection(200, scenario=SCENE, random_state=0)
    by_name = FunctionTransformer(lambda X: X[["x0_real"]])
    model = make_pipeline(ComplexToReal(), by_name, LogisticRegression())
    with sklearn.config_context(transform_output="pandas"):
        comparison = compare([model], X, y, scenario=SCENE)
        alone = comparison.pd_vs_sinr(10)
        with pytest.importorskip("joblib").parallel_config("threading"):
            assert_frame_equal(comparison.set_params(n_jobs=2).pd_vs_sinr(10), alone)


@pytest.mark.parametrize(
    "change",
    [{"pfa": 0.2}, {"GLRT__threshold": 1.0}, {"GLRT": GLRT()}, {"detectors": [GLRT()]}],
    ids=["pfa", "nested", "member", "list"],
)
def test_settings_are_all_old_or_all_new(change):
    X, y = make_detection(40, scenario=SCENE, random_state=0)
    live = {"n_trials": 300, "confidence": 0.5, "random_state": 3, "scenario": SCENE}

    def tables(comparison):
        return pd.concat([comparison.pd_vs_sinr(8, "simulation"), comparison.summary(X, y)])

    assert_frame_equal(
        tables(compare([GLRT(H)], X, y).set_params(**live)),
        tables(compare([GLRT(H)], X, y, **live)),
    )
    comparison = compare([GLRT(H)], X, y, n_trials=200)
    old = tables(comparison)
    assert_frame_equal(tables(comparison.set_params(**change, **live)), old)
    assert_frame_equal(tables(comparison.fit(X, y)), tables(sklearn.clone(comparison).fit(X, y)))


def test_a_frozen_wrapper_reports_the_rate_that_it_was_fitted_for():
    X, y = make_detection(200, scenario=SCENE, random_state=0)
    wrapper = PfaCalibrated(GLRT(H), 0.1).fit(X, y).set_params(pfa=0.3)
    assert compare([FrozenEstimator(wrapper)], X, y).summary(X, y).nominal_pfa[0] == 0.1


def test_sizes_that_cannot_be_run_are_refused():
    comparison, many = compare([GLRT(H)]), np.linspace(0.01, 0.99, 10**6)
    with pytest.raises(ValueError, match="transposed"):
        compare([LogisticRegression()], np.ones((2, 20_000)))
    with pytest.raises(ValueError, match="every combination"):
        comparison.pd_vs_sinr(many, cos2=many)
    with pytest.raises(ValueError, match="every combination"):
        comparison.roc(many, many)
    with pytest.raises(ValueError, match="exponent"):
        comparison.set_params(n_trials=10**12).pd_vs_sinr(10, "simulation")


@pytest.mark.parametrize(("centred", "mean"), [(True, None), (False, None), (False, 40.0)])
def test_many_channels_are_simulated_by_their_scatter(field, centred, mean):
    scene = Scenario(50, interference_rank=2, field=field, mean=mean)
    subspaces = scene.signal_subspace, scene.interference_subspace
    detector = GLRT(*subspaces, pfa=0.1, assume_centered=centred)
    X = scene.sample_secondary(56, random_state=0)
    fitted = DetectorComparison([detector], scenario=scene, n_trials=2500, random_state=0).fit(X)
    exact, found = (fitted.pd_vs_sinr([-50, 13], method).pd for method in ("exact", "simulation"))
    assert_allclose(found, exact, atol=4 * np.sqrt(0.25 / 2500))
    assert found[0] == pytest.approx(0.1, abs=4 * np.sqrt(0.09 / 2500))


def test_a_one_sided_test_is_simulated_with_positive_targets():
    scene = Scenario(6, interference_rank=1, field="real")
    subspaces = scene.signal_subspace, scene.interference_subspace
    pairs = [(side, GLRT(*subspaces, alternative=side)) for side in ("greater", "two-sided")]
    fitted = DetectorComparison(pairs, pfa=0.1, scenario=scene, n_trials=4000, random_state=0)
    fitted.fit(scene.sample_secondary(20, random_state=0))
    exact, found = (
        fitted.pd_vs_sinr([-np.inf, 5, 20], method, cos2=[1, 0.7]).pd
        for method in ("exact", "simulation")
    )
    assert_allclose(found, exact, atol=4 * np.sqrt(0.25 / 4000))


@pytest.mark.parametrize("options", [{"alternative": "greater"}, {"signal_model": "replacement"}])
def test_a_classifier_faces_the_same_positive_target(rng, options):
    mean, y = 20.0 * ("signal_model" in options), np.arange(4000) % 2
    X = mean + rng.normal(size=(4000, 4)) + y[:, None]
    detectors = [GLRT(mean + np.ones(4), **options), LinearDiscriminantAnalysis()]
    fitted = DetectorComparison(detectors, pfa=0.1, n_trials=4000, random_state=0).fit(X, y)
    table = fitted.pd_vs_sinr(6)
    assert "positive amplitude" in table.attrs["assumed"]
    matched_filter = stats.norm.sf(stats.norm.isf(0.1) - 10 ** (6 / 20))
    assert table.pd[1] == pytest.approx(matched_filter, abs=0.05)


def test_one_sided_tests_of_opposite_signs():
    h = WHITE.signal_subspace
    pairs = [(name, GLRT(H, alternative="greater")) for name, H in (("up", h), ("down", -h))]
    fitted = compare(pairs, WHITE.sample_secondary(30, random_state=0))
    assert_allclose(fitted.pd_vs_sinr(30, scenario=WHITE).pd, [1, 0], atol=1e-3)
    with pytest.warns(DataWarning, match="match its own detector"):
        assert_allclose(fitted.pd_vs_sinr(30).pd, 1, atol=1e-3)
