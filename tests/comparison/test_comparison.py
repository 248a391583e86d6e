"""DetectorComparison's tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.ensemble import IsolationForest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.tree import DecisionTreeClassifier

from skdetect import (
    ACE,
    GLRT,
    LMPID,
    MPID,
    ComplexToReal,
    DetectorComparison,
    LearnedDetector,
    MaximalInvariant,
    PfaCalibrated,
    Scenario,
    TwoStepGLRT,
)
from skdetect.datasets import make_detection
from skdetect.exceptions import CalibrationWarning, DataWarning

from ..support import assert_rate

SCENE = Scenario(8, signal_rank=2, interference_rank=4)
SUBSPACES = {
    "signal_subspace": SCENE.signal_subspace,
    "interference_subspace": SCENE.interference_subspace,
}
COLUMNS = ["detector", "sinr_db", "pfa", "threshold", "pd", "pd_low", "pd_high", "method"]


def fitted(detectors=None, K=12, **params):
    detectors = detectors or [GLRT(), TwoStepGLRT(), LMPID(), MPID()]
    comparison = DetectorComparison(detectors, **{"random_state": 0} | params)
    return comparison.fit(SCENE.sample_secondary(K, random_state=0), **SUBSPACES)


def test_exact_tables():
    comparison = fitted(pfa=1e-4)
    table = comparison.pd_vs_sinr(sinr_db=range(26))
    assert list(table) == COLUMNS
    assert table.shape[0] == 4 * 26
    assert set(table.method) == {"exact"}
    row = table.set_index(["detector", "sinr_db"]).loc["GLRT", 12]
    assert_allclose(row[1:5].astype(float), [2.47613710350408, *[0.22809407312] * 3], rtol=1e-9)
    roc = comparison.roc(sinr_db=12)
    assert list(roc) == COLUMNS
    assert roc.groupby("detector").pd.is_monotonic_increasing.all()
    assert roc[np.isclose(roc.pfa, 1e-4)].pd.iloc[0] == pytest.approx(row.pd)
    needed = comparison.required_sinr(pd=0.9)
    assert list(needed) == ["detector", "pfa", "pd", "sinr_db", "loss_db"]
    assert_allclose(needed.loss_db, np.array([16.238, 16.405, 18.698, 16.207]) - 16.207, atol=1e-3)


def test_mismatch_and_swerling_columns():
    comparison = fitted([GLRT(), MPID()])
    table = comparison.pd_vs_sinr([18], cos2=[1, 0.6], swerling=0)
    assert list(table) == [*COLUMNS, "cos2", "swerling"]
    assert_allclose(table.pd[:2], [0.99012687951, 0.15797506293], atol=1e-10)
    needed = comparison.required_sinr(0.8, swerling=[1, 3])
    assert (needed.loss_db[:2] > 0).all()
    assert needed.sinr_db[0] > needed.sinr_db[1]


def test_names_and_nested_parameters():
    comparison = DetectorComparison([GLRT(), GLRT(), ("amf", TwoStepGLRT()), MPID()])
    comparison.set_params(
        **{"GLRT-2__pfa": 0.01, "amf": LMPID(), "MPID": "drop", "amf__threshold": 2.0}
    )
    assert clone(comparison).get_params()["GLRT-2__pfa"] == 0.01
    table = comparison.fit(SCENE.sample_secondary(12, random_state=0), **SUBSPACES).pd_vs_sinr(10)
    assert list(table.detector) == ["GLRT-1", "GLRT-2", "amf"]
    assert_allclose(table.pfa, [1e-4, 0.01, LMPID().performance(8, 12, 2, 4).pfa(2.0)])
    assert not hasattr(comparison.get_params()["amf"], "threshold_")
    for bad in ([], [GLRT], [("a", GLRT()), ("a", GLRT())], [("pfa", GLRT())], GLRT()):
        with pytest.raises(ValueError, match="detector"):
            DetectorComparison(bad).fit(np.eye(3))


@pytest.mark.parametrize("K", [4, 12])
def test_the_default_scenario_reproduces_the_exact_curves(K):
    comparison = fitted(K=K, pfa=0.01, n_trials=20_000, confidence=0.9)
    exact, simulated = (
        comparison.roc([-np.inf, 12], [0.01, 0.2], m) for m in ("exact", "simulation")
    )
    assert set(simulated.method) == {"simulation"}
    count = np.round(simulated.pd * 20_000).astype(int)
    assert_rate(count, 20_000, exact.pd)
    interval = stats.binomtest(count[2], 20_000).proportion_ci(0.9)
    assert_allclose([simulated.pd_low[2], simulated.pd_high[2]], interval)


def test_a_seed_gives_the_same_table_whatever_n_jobs_is(capsys):
    pytest.importorskip("tqdm")
    comparison = fitted(n_trials=9000)
    alone = comparison.pd_vs_sinr([12, 15], "simulation")
    assert not capsys.readouterr().err
    shared = comparison.set_params(n_jobs=2, progress=True).pd_vs_sinr([12, 15], "simulation")
    assert "100%" in capsys.readouterr().err
    pd.testing.assert_frame_equal(alone, shared)
    assert not alone.equals(
        comparison.set_params(random_state=1).pd_vs_sinr([12, 15], "simulation")
    )


def test_simulated_required_sinr_brackets_the_exact_one():
    comparison = fitted([GLRT(), LMPID()], confidence=0.9999)
    exact, simulated = (
        comparison.required_sinr([0.5, 0.9, 0.999], m) for m in ("exact", "simulation")
    )
    assert (simulated.sinr_db_low <= exact.sinr_db).all()
    assert (exact.sinr_db <= simulated.sinr_db_high).all()
    assert simulated.sinr_db.iloc[-1] == np.inf


def test_where_the_law_fails_the_threshold_is_simulated_too():
    spiky = Scenario(8, signal_rank=2, interference_rank=4, texture="k", texture_shape=0.5)
    comparison = fitted([GLRT(), ACE(covariance="tyler")], pfa=0.01, n_trials=8000, scenario=spiky)
    table = comparison.set_params(confidence=0.9999).pd_vs_sinr(-np.inf)
    methods = {"GLRT": "simulation of the scenario", "ACE": "simulation"}
    assert table.attrs["threshold_method"] == methods
    assert table.threshold[0] > 2 * comparison.detectors_["GLRT"].threshold_
    assert ((table.pd_low < 0.01) & (table.pd_high > 0.01)).all()
    with pytest.raises(ValueError, match="not Gaussian"):
        comparison.pd_vs_sinr(10, "exact")
    with pytest.raises(ValueError, match="n_channels=8"):
        comparison.pd_vs_sinr(10, scenario=Scenario(4))
    with pytest.raises(ValueError, match="no bound"):
        fitted([MPID()]).pd_vs_sinr(10, scenario=spiky)


def test_a_detector_that_ignores_the_jammer_gets_no_exact_curve():
    H, J = SUBSPACES.values()
    comparison = DetectorComparison(
        [("with", GLRT(H, J)), ("without", GLRT(H))], pfa=0.01, random_state=0
    )
    table = comparison.fit(SCENE.sample_secondary(16, random_state=0)).pd_vs_sinr(
        12, scenario=SCENE
    )
    assert list(table.method) == ["exact", "simulation"]
    assert table.pd_high[1] < table.pd[0]


@pytest.fixture(scope="module", params=["ndarray", "DataFrame"])
def mixed(request):
    def draw(seed):
        X, y = make_detection(6000, scenario=SCENE, sinr_db=14, random_state=seed)
        return (X if request.param == "ndarray" else pd.DataFrame(X, columns=list("abcdefgh"))), y

    detectors = [
        GLRT(),
        LearnedDetector(n_samples=2000, random_state=0),
        ("linear", make_pipeline(ComplexToReal("magnitude"), LogisticRegression())),
        ("forest", PfaCalibrated(make_pipeline(ComplexToReal(), IsolationForest(random_state=0)))),
        ("loaded", PfaCalibrated(GLRT(covariance="loaded"))),
        ("piped", make_pipeline(FunctionTransformer(), GLRT())),
    ]
    comparison = DetectorComparison(
        detectors, pfa=0.02, n_secondary=24, n_trials=5000, random_state=0
    )
    return comparison.fit(*draw(0), **SUBSPACES), *draw(1)


def test_ml_detectors_are_simulated_at_equal_pfa(mixed):
    comparison = mixed[0].set_params(confidence=0.9999)
    with pytest.warns(DataWarning, match="piped holds a detector"):
        table, roc = comparison.pd_vs_sinr([-np.inf, 14], scenario=SCENE), comparison.roc(14)
    null, target = (rows.set_index("detector") for _, rows in table.groupby("sinr_db"))
    assert list(null.method) == ["exact"] + ["simulation"] * 5
    assert ((null.pd_low <= 0.02) & (null.pd_high >= 0.02)).all()
    assert target.pd["GLRT"] > 0.95 > 0.5 > target.pd["linear"]
    assert comparison.detectors_["loaded"].estimator_.n_secondary_ == 24
    assert roc.groupby("detector").pfa.min().max() <= 1e-3


def test_labelled_tables(mixed):
    comparison, X, y = mixed
    summary, roc = comparison.summary(X, y).set_index("detector"), comparison.empirical_roc(X, y)
    assert list(summary) == [
        "nominal_pfa",
        "pfa",
        "pfa_low",
        "pfa_high",
        "pd",
        "pd_low",
        "pd_high",
        "auc",
    ]
    assert list(roc) == ["detector", "threshold", "pfa", "pd"]
    assert (summary.nominal_pfa == 0.02).all()
    assert_allclose(summary.loc["piped"], summary.loc["GLRT"])
    for name in ("GLRT", "forest"):
        detector = comparison.detectors_[name]
        scores = detector.statistic(X)
        assert summary.pfa[name] == detector.predict(X)[y == 0].mean()
        assert summary.auc[name] == pytest.approx(roc_auc_score(y, scores))
        points = roc[roc.detector == name]
        above = scores > points.threshold.to_numpy()[:, None]
        assert_allclose([above[:, y == k].mean(axis=1) for k in (0, 1)], [points.pfa, points.pd])


def test_the_bound_is_left_out_of_labelled_tables_and_a_frozen_detector_is_kept():
    frozen = FrozenEstimator(
        GLRT(**SUBSPACES, pfa=0.1).fit(SCENE.sample_secondary(30, random_state=5))
    )
    X = SCENE.sample_h0(100, random_state=0)
    with pytest.warns(DataWarning, match="left out"):
        summary = fitted([("old", frozen), MPID()]).summary(X, np.zeros(100))
    assert summary.pfa.tolist() == [frozen.predict(X).mean()]
    assert summary.pd.isna().all()


def test_a_calibrated_detector_is_drawn_at_the_wrappers_rate():
    comparison = fitted([PfaCalibrated(GLRT()), GLRT()], K=500, pfa=0.01, n_secondary=12)
    assert comparison.required_sinr().sinr_db.nunique() == 1


def test_different_subspaces_need_one_scenario():
    H, J = SUBSPACES.values()
    Z = SCENE.sample_secondary(16, random_state=0)
    assert len(DetectorComparison([GLRT(None, J), GLRT(H, J)]).fit(Z).pd_vs_sinr(12)) == 2
    with pytest.warns(DataWarning, match="different subspaces.*scenario="):
        DetectorComparison([GLRT(H[:, 0], J), GLRT(H[:, 1], J)]).fit(Z).pd_vs_sinr(12)


def test_tied_scores_show_the_rate_that_they_reach():
    X, y = make_detection(2000, scenario=SCENE, random_state=0)
    tree = make_pipeline(ComplexToReal(), DecisionTreeClassifier(random_state=0))
    comparison = DetectorComparison([tree], pfa=0.02, scenario=SCENE, random_state=0)
    with pytest.warns(CalibrationWarning, match="tied"):
        assert comparison.fit(X, y).detectors_["Pipeline"].pfa_ < 0.003
    with pytest.warns(CalibrationWarning, match="tied.*runs at Pfa 0, not 0.02"):
        assert comparison.pd_vs_sinr(20).pfa[0] == 0


def test_the_loss_of_tied_scores_is_at_the_rate_that_they_reach():
    X, y = make_detection(2000, scenario=SCENE, random_state=0)
    whole_steps = FunctionTransformer(lambda m: np.floor(100 * m[:, :1]))
    coarse = make_pipeline(MaximalInvariant(), whole_steps, LogisticRegression())
    comparison = DetectorComparison([coarse, GLRT()], pfa=0.05, scenario=SCENE, random_state=0)
    with pytest.warns(CalibrationWarning, match="tied"):
        row = comparison.set_params(n_secondary=12).fit(X, y, **SUBSPACES).required_sinr().iloc[0]
    assert 0 < row.pfa < 0.045
    bound = MPID().performance(8, 12, 2, 4).required_sinr(0.9, row.pfa)
    assert row.loss_db == pytest.approx(row.sinr_db - bound)


def test_a_search_as_a_member_and_members_that_cannot_answer():
    X, y = make_detection(300, scenario=SCENE, random_state=0)
    search = GridSearchCV(GLRT(), {"pfa": [0.05]})
    comparison = DetectorComparison([search], n_secondary=16).fit(X, y, **SUBSPACES)
    assert comparison.summary(X, y).nominal_pfa[0] == 0.05
    with pytest.raises(ValueError, match="threshold of ACE is outside"):
        fitted([ACE(threshold=1.5)]).pd_vs_sinr(10)
    with pytest.raises(ValueError, match="GLRT is not CFAR"):
        fitted([GLRT(covariance="loaded")]).summary(X, y)
