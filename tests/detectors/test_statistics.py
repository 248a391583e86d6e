"""The statistics are the paper's, are invariant, and keep their digits."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skdetect import ACE, AMF, CMPID, GLRT, Kalson, MaximalInvariant, TwoStepGLRT

from .. import oracle
from ..support import NAMES, PAPER, make, noise, problem, projector_invariants

SIZES = [(8, 12, 2, 3), (6, 10, 2, 4), (5, 9, 1, 0), (4, 4, 4, 0), (6, 40, 2, 1)]


def literal(name, m1, m2, L, r):
    p1, p2, sinr = 1 / (1 + m1 / (1 + m2)), 1 / (1 + m2), 10.0
    terms = (
        math.comb(L, k)
        * math.factorial(r - 1)
        / math.factorial(r + k - 1)
        * (sinr * p2 * (1 - p1)) ** k
        for k in range(L + 1)
    )
    return {
        "GLRT": (1 - p1) / p1,
        "TwoStepGLRT": (1 - p1) / (p1 * p2),
        "EnergyDetector": (1 - p1 * p2) / (p1 * p2),
        "LMPID": L / r * p2 * (1 - p1) - p1 * p2,
        "MPID": np.log(np.exp(-sinr * p1 * p2) * sum(terms)),
        "Rao": p2 * (1 - p1),
        "ACE": m1 / (m1 + m2),
        "ABORT": (1 + m1) / (2 + m1 + m2),
        "WABORT": (1 + m1 + m2) / (1 + m2) ** 2,
        "Kalson": m1 / (1 + 2.5 * m2),
        "InvariantDetector": m1 / np.sqrt(1 + m2),
    }[name]


@pytest.mark.parametrize(
    ("name", "sizes"), [(n, s) for n in NAMES for s in SIZES if n != "ACE" or s[2] + s[3] < s[0]]
)
def test_statistic_is_the_projector_formula(rng, name, sizes):
    N, K, r, t = sizes
    Z, X, H, J = problem(rng, *sizes)
    expected = literal(name, *projector_invariants(Z.T @ Z.conj(), X, H, J), K - (N - t) + 1, r)
    assert_allclose(make(name, H, J).fit(Z).decision_function(X), expected, rtol=1e-8, atol=1e-10)


def test_the_scatter_matrix_is_not_its_conjugate(rng):
    Z, X, H, J = problem(rng)
    fitted = TwoStepGLRT(H, J).fit(Z)
    assert not np.allclose(fitted.statistic(X), projector_invariants(Z.conj().T @ Z, X, H, J)[0])
    assert_allclose(fitted.covariance_, Z.T @ Z.conj() / len(Z))


def test_unknown_mean(rng, field):
    Z, X, H, J = problem(rng, field=field)
    offset, K = 50 * noise(rng, 8, field=field), len(Z)
    centred = Z - Z.mean(axis=0)
    scaled = (X - Z.mean(axis=0)) * np.sqrt(K / (K + 1))
    expected = projector_invariants(centred.T @ centred.conj(), scaled, H, J)
    found = MaximalInvariant(H, J, assume_centered=False).fit(Z + offset).transform(X + offset)
    assert_allclose(found.T, expected, rtol=1e-8)


def test_n_minus_t_snapshots_are_enough(rng, field):
    Z, X, H, J = problem(rng, N=8, K=5, t=3, field=field)
    # More snapshots that lie inside J make S invertible and cannot change the invariant.
    filled = np.vstack([Z, J.T])
    expected = projector_invariants(filled.T @ filled.conj(), X, H, J)
    assert_allclose(MaximalInvariant(H, J).fit(Z).transform(X).T, expected, rtol=1e-7)


def test_p_output_and_default_subspace(rng):
    Z, X, H, J = problem(rng)
    m1, m2 = MaximalInvariant(H, J).fit(Z).transform(X).T
    p = MaximalInvariant(H, J, output="p").fit(Z).transform(X)
    assert_allclose(p.T, [(1 + m2) / (1 + m1 + m2), 1 / (1 + m2)])
    assert_allclose(MaximalInvariant(None, J).fit(Z).transform(X).T, [m1 + m2, 0 * m2])


@st.composite
def problems(draw):
    N = draw(st.integers(1, 7))
    t = draw(st.integers(0, N - 1))
    r, K = draw(st.integers(1, N - t)), N - t + draw(st.integers(0, 6))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    return rng, (N, K, r, t), draw(st.sampled_from(["complex", "real"]))


@given(problems())
def test_invariance_under_the_group(case):
    rng, (N, K, r, t), field = case
    Z, X, H, J = problem(rng, N, K, r, t, field=field)
    canonical = np.hstack([J, H, noise(rng, N, N - r - t, field=field)])
    block = np.repeat([0, 1, 2], [t, r, N - r - t])
    G = noise(rng, N, N, field=field) * (block[:, None] <= block) + 2 * np.eye(N)
    action = (canonical @ G @ np.linalg.inv(canonical)).T
    moved = X @ action + 100 * noise(rng, len(X), t, field=field) @ J.T
    before = MaximalInvariant(H, J).fit(Z).transform(X)
    assert_allclose(MaximalInvariant(H, J).fit(Z @ action).transform(moved), before, rtol=1e-6)


@given(problems())
def test_invariance_under_a_change_of_basis(case):
    rng, (N, K, r, t), field = case
    Z, X, H, J = problem(rng, N, K, r, t, field=field)
    other_H = H @ noise(rng, r, r, field=field) + J @ noise(rng, t, r, field=field)
    other = MaximalInvariant(1e8 * other_H, 1e-8 * J @ noise(rng, t, t, field=field))
    expected = MaximalInvariant(H, J).fit(Z).transform(X)
    assert_allclose(other.fit(Z).transform(X), expected, rtol=1e-6)


@pytest.mark.parametrize("scale", [1.0, 1e-100, 1e100])
@pytest.mark.parametrize("jammed_training", [False, True])
def test_against_mpmath_in_strong_clutter_and_jamming(rng, field, scale, jammed_training):
    _, _, H, J = problem(rng, field=field)
    clutter = noise(rng, 3, 8, field=field)

    def draw(n, jammer):
        strong = 1e5 * noise(rng, n, 3, field=field) @ clutter
        return noise(rng, n, 8, field=field) + strong + jammer * noise(rng, n, 3, field=field) @ J.T

    Z, X = scale * draw(14, 1e6 * jammed_training), scale * draw(6, 1e6)
    found = MaximalInvariant(H, J).fit(Z).transform(X)
    assert_allclose(found.T, oracle.invariants(Z, X, H, J), rtol=1e-7)


@pytest.mark.parametrize("subspaces_in_the_same_units", [True, False])
def test_channels_that_differ_only_in_gain(rng, field, subspaces_in_the_same_units):
    Z, X, H, J = problem(rng, field=field)
    gains = 10.0 ** rng.permutation(np.linspace(-9, 9, 8))
    if subspaces_in_the_same_units:
        H, J = H * gains[:, None], J * gains[:, None]
    found = MaximalInvariant(H, J).fit(Z * gains).transform(X * gains)
    expected = oracle.invariants(Z, X, H / gains[:, None], J / gains[:, None], digits=120)
    assert_allclose(found.T, expected, rtol=1e-7)


def test_all_five_decide_alike_where_the_subspaces_fill_the_space(rng, field):
    Z, X, H, J = problem(rng, 6, 10, 2, 4, n=2000, field=field)
    decisions = [make(name, H, J, pfa=0.2).fit(Z).predict(X) for name in PAPER]
    assert 0 < decisions[0].sum() < len(X)
    assert_array_equal(decisions, [decisions[0]] * 5)


def test_a_row_does_not_depend_on_its_batch(rng):
    Z, X, H, J = problem(rng, n=40_000)
    X[7] *= 1e6
    for name in ("MPID", "ACE"):
        fitted = make(name, H, J, response="margin").fit(Z)
        for method in (fitted.statistic, fitted.p_value, fitted.decision_function):
            alone = [method(X[i : i + 1])[0] for i in (0, 8, 39_999)]
            assert_allclose(method(X)[[0, 8, 39_999]], alone, rtol=1e-10)


def test_ace_ignores_power_and_survives_a_zero_snapshot(rng):
    Z, X, H, J = problem(rng)
    fitted = ACE(H, J, response="margin").fit(Z)
    assert_allclose(fitted.p_value(1e4 * X), fitted.p_value(X), rtol=1e-9)
    zero = np.zeros((1, 8))
    assert (fitted.statistic(zero), fitted.predict(zero), fitted.p_value(zero)) == (0, 0, 1)
    assert np.isfinite(fitted.decision_function(zero))


def test_aliases_and_kalsons_ends(rng):
    Z, X, H, J = problem(rng)
    for epsilon, alias, cls in ((0, AMF, TwoStepGLRT), (1, CMPID, GLRT)):
        assert alias is cls
        end, fitted = Kalson(H, J, epsilon=epsilon).fit(Z), cls(H, J).fit(Z)
        assert_allclose(end.statistic(X), fitted.statistic(X))
        assert end.threshold_ == pytest.approx(fitted.threshold_, rel=1e-10)
