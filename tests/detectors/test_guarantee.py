"""Raw snapshots, with new secondary data in each trial, follow the exact laws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from skdetect import GLRT, MPID, DetectorComparison, Scenario
from skdetect.theory import invariant_pdf, output_sinr, sample_invariant, signal_match

from ..support import NAMES, assert_rate, make, noise, raw_invariants

SIZES = {"n_channels": 6, "n_secondary": 9, "signal_rank": 2, "interference_rank": 1}


def scene_with(rng, field, r=2, t=1, **kwargs):
    colour = noise(rng, 6, 6, field=field) * np.geomspace(1, 300, 6)
    H, J = noise(rng, 6, r, field=field), noise(rng, 6, t, field=field)
    return Scenario(
        covariance=colour @ colour.conj().T,
        signal_subspace=H,
        interference_subspace=J,
        field=field,
        **kwargs,
    )


def check_against_simulation(names, scene, K, centred=True, **conditions):
    H, J, trials = scene.signal_subspace, scene.interference_subspace, 40_000
    detectors = [make(name, H, J, assume_centered=centred) for name in names]
    comparison = DetectorComparison(
        detectors, pfa=0.02, scenario=scene, n_trials=trials, random_state=0
    )
    comparison.fit(scene.sample_secondary(K, random_state=0))
    exact, simulated = (
        comparison.pd_vs_sinr([-np.inf, 8, 14], method, **conditions)
        for method in ("exact", "simulation")
    )
    assert set(simulated.attrs["threshold_method"].values()) == {"exact"}
    assert_rate(np.round(simulated.pd * trials), trials, exact.pd)


@pytest.mark.parametrize(
    ("K", "t", "inr_db", "centred"), [(9, 1, 30, True), (4, 2, 110, True), (8, 0, 0, False)]
)
def test_pfa_and_pd_of_every_detector(rng, field, K, t, inr_db, centred):
    scene = scene_with(rng, field, t=t, inr_db=inr_db, mean=None if centred else 1e3 * np.arange(6))
    check_against_simulation(NAMES, scene, K, centred)


def test_pfa_and_pd_where_the_subspaces_fill_the_space(rng, field):
    check_against_simulation([n for n in NAMES if n != "ACE"], scene_with(rng, field, 3, 3), 5)


def test_mismatch_and_fluctuation(rng, field):
    names = [name for name in NAMES if name != "InvariantDetector"]
    check_against_simulation(names, scene_with(rng, field), 10, cos2=[1, 0.5], swerling=[0, 1, 3])


def test_fit_and_predict_alone_hold_the_rate(rng):
    scene, trials = scene_with(rng, "complex"), 2500
    detector = GLRT(scene.signal_subspace, scene.interference_subspace, pfa=0.1)
    p, hits = np.empty(trials), 0
    for trial in range(trials):
        detector.fit(scene.sample_secondary(7, random_state=rng))
        X = np.vstack(
            [scene.sample_h0(1, random_state=rng), scene.sample_h1(1, 9, random_state=rng)]
        )
        p[trial], hits = detector.p_value(X)[0], hits + detector.predict(X)[1]
    assert stats.kstest(p, "uniform").pvalue > 1e-4
    assert_rate(hits, trials, detector.performance_.pd(9))


@pytest.mark.parametrize(("sinr_db", "cos2"), [(-np.inf, 1), (10, 1), (10, 0.4)])
def test_the_sampler_matches_raw_snapshots(rng, field, sinr_db, cos2):
    n, amplitude = 20_000, 10 ** (sinr_db / 20)
    x = noise(rng, n, 6, field=field) + amplitude * np.sqrt([0, cos2, 0, 1 - cos2, 0, 0])
    m1, m2 = raw_invariants(noise(rng, n, 9, 6, field=field), x, r=2, t=1)
    p1, p2 = sample_invariant(n, **SIZES, sinr_db=sinr_db, cos2=cos2, field=field, random_state=1).T
    for drawn, raw in (
        (p1, (1 + m2) / (1 + m1 + m2)),
        (p2, 1 / (1 + m2)),
        (p1 * p2, 1 / (1 + m1 + m2)),
    ):
        assert stats.ks_2samp(drawn, raw).pvalue > 1e-4


@pytest.mark.parametrize("sinr_db", [-np.inf, 10])
def test_the_density_integrates_to_one_and_to_pd(field, sinr_db):
    performance = GLRT(field=field, pfa=0.05).performance(**SIZES)

    def mass(p1_end):
        nodes, weights = np.polynomial.legendre.leggauss(60)
        angle = np.pi / 4 * (nodes + 1)  # p = sin(angle)**2 removes the roots at both ends
        p, w = np.sin(angle) ** 2, weights * np.pi / 4 * np.sin(2 * angle)
        density = invariant_pdf(p1_end * p[:, None], p, **SIZES, sinr_db=sinr_db, field=field)
        return p1_end * w @ density @ w

    assert mass(1) == pytest.approx(1, abs=1e-10)
    assert mass(1 / (1 + performance.threshold())) == pytest.approx(
        performance.pd(sinr_db), abs=1e-10
    )


def test_the_density_where_the_subspaces_fill_the_space():
    sizes = {"n_channels": 4, "n_secondary": 6, "interference_rank": 1, "sinr_db": 8}
    assert integrate.quad(lambda p: invariant_pdf(p, 1, **sizes), 0, 1)[0] == pytest.approx(1)
    assert invariant_pdf([-0.1, 1.1], 1, **sizes).tolist() == [0, 0]


def test_the_conditional_likelihood_ratio_decides_as_the_glrt_does():
    p1, p2 = sample_invariant(3000, **SIZES, sinr_db=8, random_state=0).T
    threshold = GLRT(pfa=0.05).performance(**SIZES).threshold()

    def ratio(x):
        return invariant_pdf(x, p2, **SIZES, sinr_db=12) / invariant_pdf(x, p2, **SIZES)

    # p1 is independent of p2 under H0, so its own quantile has Pfa 0.05 at every p2.
    level = stats.beta.ppf(0.05, 9 - 5 + 1, 2)
    assert_array_equal(ratio(p1) > ratio(level), (1 - p1) / p1 > threshold)


def test_the_bound_is_the_mpid_designed_for_each_sinr(field):
    designed = [
        MPID(sinr_db=each, field=field).performance(**SIZES).pd(each) for each in (0, 15, 22)
    ]
    assert_allclose(MPID(field=field).performance(**SIZES).pd([0, 15, 22]), designed, atol=1e-12)


def test_sinr_is_the_papers(rng):
    scene = scene_with(rng, "complex")
    M, H, J = scene.covariance, scene.signal_subspace, scene.interference_subspace
    signal = H @ [30, 20j]
    U = np.linalg.qr(np.hstack([J, H]), mode="complete")[0].conj().T
    theta, C = (U @ signal)[1:3], U @ M @ U.conj().T
    schur = C[1:3, 1:3] - C[1:3, 3:] @ np.linalg.inv(C[3:, 3:]) @ C[3:, 1:3]
    expected = 10 * np.log10((theta.conj() @ np.linalg.solve(schur, theta)).real)
    assert output_sinr(signal, M, interference_subspace=J) == pytest.approx(expected, abs=1e-8)
    drawn = scene.sample_signal(5, 13, cos2=0.7, random_state=0)
    match = signal_match(drawn, M, signal_subspace=H, interference_subspace=J)
    assert_allclose(match, [[13] * 5, [0.7] * 5])
