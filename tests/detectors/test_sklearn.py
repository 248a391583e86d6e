"""The detectors inside scikit-learn's meta-estimators, on complex arrays and DataFrames."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import StackingClassifier, VotingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import RocCurveDisplay, roc_auc_score
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    StratifiedKFold,
    TunedThresholdClassifierCV,
    cross_val_predict,
)
from sklearn.pipeline import FeatureUnion, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skdetect import ACE, GLRT, ComplexToReal, Kalson, MaximalInvariant, Scenario, TwoStepGLRT, scan
from skdetect.datasets import make_detection
from skdetect.metrics import measured_pd, measured_pfa, neyman_pearson_scorer

from ..support import NAMES, make

SCENE = Scenario(6, signal_rank=1, interference_rank=2)
H, J = SCENE.signal_subspace, SCENE.interference_subspace


@pytest.fixture(params=["ndarray", "DataFrame"])
def data(request):
    X, y = make_detection(3000, scenario=SCENE, sinr_db=10, target_fraction=0.2, random_state=0)
    return (X if request.param == "ndarray" else pd.DataFrame(X, columns=list("abcdef"))), y


@pytest.mark.parametrize("routing", [False, True])
def test_subspaces_reach_fit_through_meta_estimators(data, routing):
    X, y = data
    subspaces = {"signal_subspace": H, "interference_subspace": J}
    expected = GLRT(H, J).fit(X, y).decision_function(X)
    with sklearn.config_context(enable_metadata_routing=routing):
        pipeline = make_pipeline(FunctionTransformer(), GLRT())
        pipeline.fit(X, y, **{("" if routing else "glrt__") + k: v for k, v in subspaces.items()})
        search = GridSearchCV(GLRT(), {"pfa": [1e-4]}, cv=2).fit(X, y, **subspaces)
        crossed = cross_val_predict(GLRT(), X, y, params=subspaces)
    assert_allclose(pipeline.decision_function(X), expected)
    assert_allclose(search.decision_function(X), expected)
    assert_array_equal(crossed, cross_val_predict(GLRT(H, J), X, y))


def test_fit_arguments_win_over_the_constructors(data):
    X, y = data
    fitted = GLRT(np.ones(6), J).fit(X, y, signal_subspace=H)
    assert_allclose(fitted.statistic(X), GLRT(H, J).fit(X[y == 0]).statistic(X))
    assert_array_equal(fitted.signal_subspace, np.ones(6))


def test_a_pipeline_transforms_the_secondary_data_too(data):
    X, y = data
    pipeline = make_pipeline(FunctionTransformer(lambda X: 1e3 * X), GLRT(H, J)).fit(X, y)
    assert_allclose(pipeline.decision_function(X), GLRT(H, J).fit(X, y).statistic(X))


def test_feature_union_and_set_output(data):
    X, y = data
    union = FeatureUnion([("inv", MaximalInvariant(H, J, output="p")), ("raw", ComplexToReal())])
    model = make_pipeline(union, StandardScaler(), LogisticRegression()).set_output(
        transform="pandas"
    )
    assert roc_auc_score(y, model.fit(X, y).decision_function(X)) > 0.97
    first = "a" if hasattr(X, "columns") else "x0"
    assert list(union.transform(X).columns[:3]) == ["inv__p1", "inv__p2", f"raw__{first}_real"]


def test_cross_val_predict_uses_stratified_folds(data):
    X, y = data
    expected = np.empty(len(y))
    for train, test in StratifiedKFold(5).split(X, y):
        expected[test] = GLRT(H, J).fit(np.array(X)[train], y[train]).statistic(np.array(X)[test])
    assert_allclose(cross_val_predict(GLRT(H, J), X, y, method="decision_function"), expected)


@pytest.mark.parametrize(
    ("grid", "best"),
    [
        ({"pfa": [1e-5, 1e-2, 0.2]}, 1),
        ({"threshold": [1e-4, 0.0024, 0.1]}, 1),
        ({"signal_subspace": [np.eye(6)[0], np.eye(6)[:, :3], H]}, 2),
    ],
)
def test_grid_search(data, grid, best):
    search = GridSearchCV(GLRT(H, J, pfa=0.01), grid, scoring=neyman_pearson_scorer(0.03)).fit(
        *data
    )
    assert search.best_index_ == best


@pytest.mark.parametrize("giant", [False, True])
def test_tuned_threshold(data, giant):
    X, y = data
    if giant:
        row = np.arange(len(y))[:, None] == y.argmax()
        X = X + row * SCENE.sample_signal(1, 60, random_state=0)
    detector = GLRT(H, J, response="margin")
    tuned = TunedThresholdClassifierCV(detector, scoring=neyman_pearson_scorer(0.03)).fit(X, y)
    X, y = make_detection(20_000, scenario=SCENE, sinr_db=10, random_state=1)
    called = tuned.predict(
        pd.DataFrame(X, columns=list("abcdef")) if hasattr(data[0], "iloc") else X
    )
    assert 0.005 < measured_pfa(y, called).value < 0.03
    assert measured_pd(y, called).value > 0.9


def test_fixed_threshold_and_frozen_estimator(data):
    X, y = data
    fitted = GLRT(H, J, pfa=0.01).fit(X[y == 0][:20])
    fixed = FixedThresholdClassifier(FrozenEstimator(fitted), threshold=fitted.threshold_)
    assert_array_equal(fixed.fit(X, y).predict(X), fitted.predict(X))
    assert fitted.n_secondary_ == 20


def test_calibrated_probabilities(data):
    X, y = data
    probability = (
        CalibratedClassifierCV(GLRT(H, J, response="margin")).fit(X, y).predict_proba(X)[:, 1]
    )
    assert probability.mean() == pytest.approx(y.mean(), abs=0.02)
    assert roc_auc_score(y, probability) > 0.97


def test_voting_and_stacking(data):
    X, y = data
    members = [(n, make(n, H, J, pfa=0.01, response="margin")) for n in ("GLRT", "AMF", "ACE")]
    votes = sum(detector.fit(X, y).predict(X) for _, detector in members)
    assert_array_equal(VotingClassifier(members).fit(X, y).predict(X), votes >= 2)
    raw = make_pipeline(ComplexToReal(), StandardScaler(), LogisticRegression())
    assert StackingClassifier([*members, ("raw", raw)]).fit(X, y).score(X, y) > 0.95


def test_roc_curve_display(data):
    plt = pytest.importorskip("matplotlib.pyplot")
    X, y = data
    fitted = TwoStepGLRT(H, J).fit(X, y)
    display = RocCurveDisplay.from_estimator(fitted, X, y)
    assert display.roc_auc == pytest.approx(roc_auc_score(y, fitted.statistic(X)))
    plt.close(display.figure_)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("K", [6, 2000])
def test_margin(name, K):
    fitted = make(name, H, J, pfa=1e-3, response="margin").fit(
        SCENE.sample_secondary(K, random_state=0)
    )
    X = SCENE.sample_h1(300, np.linspace(-10, 90, 300), random_state=1)
    X = np.vstack([X, X[:50] * np.geomspace(1e-7, 1, 50)[:, None]])
    margin, statistic, p = fitted.decision_function(X), fitted.statistic(X), fitted.p_value(X)
    assert np.isfinite(margin).all()
    assert_array_equal(margin > 0, fitted.predict(X))
    assert (np.diff(margin[np.unique(statistic, return_index=True)[1]]) >= 0).all()
    usual = (p > 1e-200) & (p < 0.999)
    assert_allclose(margin[usual], np.log(np.log(p[usual]) / np.log(1e-3)), atol=1e-5)


def test_set_params_changes_nothing_until_the_next_fit(data):
    X, y = data
    fitted = Kalson(H, J, epsilon=0.0).fit(X, y)
    expected = fitted.p_value(X), fitted.predict(X)
    fitted.set_params(epsilon=50.0, pfa=0.5, assume_centered=False)
    assert_array_equal((fitted.p_value(X), fitted.predict(X)), expected)


def test_old_and_new_values_are_never_mixed(data):
    X, y = data
    fitted = GLRT(H, J).fit(X, y)
    statistic = fitted.decision_function(X)
    margin = fitted.set_params(response="margin").decision_function(X)
    assert_array_equal(margin, clone(fitted).fit(X, y).decision_function(X))
    assert_array_equal(
        fitted.set_params(pfa=0.5, response="statistic").decision_function(X), margin
    )
    assert_array_equal(fitted.fit(X, y).decision_function(X), statistic)


@pytest.mark.parametrize("given_to_fit", [False, True])
def test_scan_takes_a_subspace_that_was_set_after_the_fit(data, given_to_fit):
    X, other = data[0][data[1] == 0], np.arange(len(H))
    fitted = GLRT(H, J).fit(X, signal_subspace=H if given_to_fit else None)
    fitted.set_params(signal_subspace=other, pfa=0.1)
    found, expected = (scan(d, X, training=9) for d in (fitted, GLRT(other, J, pfa=0.1)))
    assert_allclose(found.p_value, expected.p_value)
    assert found.threshold == expected.threshold


def test_required_secondary_keeps_a_threshold():
    for detector in (GLRT(threshold=0.5), ACE(threshold=0.7)):
        K = detector.required_secondary(8, 1, sinr_db=15, pd=0.8)
        reached = [detector.performance(8, k, 1).pd(15) for k in range(8, K + 1)]
        assert reached[-1] >= 0.8 > max(reached[:-1], default=0)
    assert GLRT(threshold=50.0).required_secondary(8, 1, sinr_db=15) == np.inf


def test_dask_tells_apart_detectors_that_differ_only_in_their_fit(rng):
    da = pytest.importorskip("dask.array")
    X = rng.normal(size=(40, 3))
    fits = [GLRT(np.ones(3)).fit(rng.normal(size=(20, 3))) for _ in range(2)]
    lazy = [
        da.from_array(X, (10, 3)).map_blocks(each.decision_function, drop_axis=1, meta=X[:0, 0])
        for each in fits
    ]
    assert_allclose(da.stack(lazy).compute(), [each.decision_function(X) for each in fits])
