"""Detectors with different numbers of looks, against one target."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skdetect import GLRT, MPID, DetectorComparison, MultiLookGLRT, PowerCFAR, Scenario
from skdetect.datasets import make_detection
from skdetect.exceptions import DataWarning
from skdetect.theory import known_covariance

from ..support import assert_rate

TRIALS = 3000


def fitted(scene, given=True, more=()):
    members = [("one", GLRT()), *((f"p{P}", MultiLookGLRT(n_looks=P)) for P in (2, 4)), *more]
    comparison = DetectorComparison(
        members, pfa=0.02, scenario=scene if given else None, n_trials=TRIALS, random_state=0
    )
    Z = scene.sample_secondary(10, random_state=0)
    return comparison.fit(Z, signal_subspace=scene.signal_subspace)


def test_each_detector_is_shown_its_share(field):
    comparison = fitted(Scenario(4, field=field, n_looks=4), more=[("mpid", MPID(sinr_db=8))])
    grid = {"sinr_db": [-np.inf, 14], "swerling": [0, 2], "cos2": 0.9}
    exact, raw = (comparison.pd_vs_sinr(method=m, **grid) for m in ("exact", "simulation"))
    assert_rate(np.round(raw.pd * TRIALS), TRIALS, exact.pd)
    single = GLRT(field=field, pfa=0.02).performance(4, 10, 1)
    assert_allclose(exact.pd[[1, 3]], single.pd(14 - 10 * np.log10(4), cos2=0.9, swerling=[0, 1]))
    needed = comparison.required_sinr(0.9)
    assert needed.attrs["n_looks"] == 4
    assert needed.sinr_db[0] == pytest.approx(single.required_sinr(0.9) + 10 * np.log10(4))
    limit = known_covariance(field=field, n_looks=4).required_sinr(0.9, 0.02)
    assert_allclose(needed.loss_db, needed.sinr_db - limit)


def test_a_target_in_fewer_looks_than_the_detector_takes():
    table = fitted(Scenario(4, n_looks=1)).pd_vs_sinr(12)
    assert table.method.tolist() == ["exact", "simulation", "simulation"]
    # A steady target's Pd at rank one does not depend on how the looks share its energy.
    expected = [MultiLookGLRT(n_looks=P).performance(4, 10, 1).pd(12, 0.02) for P in (1, 2, 4)]
    assert_rate(np.round(table.pd * TRIALS), TRIALS, expected)


def test_a_spread_that_nobody_chose_is_announced():
    with pytest.warns(DataWarning, match="spread over the 4 looks of p4. one is shown 1"):
        table = fitted(Scenario(4), given=False).pd_vs_sinr(12)
    assert_allclose(table.pd, fitted(Scenario(4, n_looks=4)).pd_vs_sinr(12).pd)


def test_higher_ranks_and_spiky_clutter_are_simulated():
    table = fitted(Scenario(4, signal_rank=2, n_looks=4)).pd_vs_sinr(10)
    assert table.method.tolist() == ["exact", "simulation", "simulation"]
    assert set(table.attrs["threshold_method"].values()) == {"exact"}
    spiky = fitted(Scenario(4, n_looks=4, texture="k")).pd_vs_sinr(-np.inf)
    assert (abs(spiky.pd - 0.02) < 4.5 * np.sqrt(2 * 0.02 / TRIALS)).all()


def test_integrated_channels_are_not_looks():
    scene = Scenario(4, cnr_db=-300)
    comparison = DetectorComparison([PowerCFAR(pfa=0.01)], scenario=scene, random_state=0)
    comparison.set_params(n_trials=TRIALS).fit(scene.sample_secondary(16, random_state=0))
    needed = comparison.required_sinr(0.8, "exact", swerling=2).sinr_db
    for method in ("exact", "simulation"):
        found = comparison.pd_vs_sinr(needed, method, swerling=2).pd
        assert_rate(np.round(found * TRIALS), TRIALS, 0.8)


def test_labelled_samples():
    scene = Scenario(4, n_looks=4)
    comparison, (X, y) = fitted(scene), make_detection(200, scenario=scene, random_state=0)
    shown = X[:, 0], X[:, :2], X
    members = zip(comparison.detectors_.values(), shown, strict=True)
    expected = [each.predict(part)[y == 1].mean() for each, part in members]
    assert_allclose(comparison.summary(X, y).pd, expected)
    with pytest.raises(ValueError, match="n_looks=4"):
        comparison.empirical_roc(X[:, 0], y)
