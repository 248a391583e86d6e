"""Bad input gets an error that names the cause, and loses nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from skdetect import ACE, GLRT, MPID, Kalson
from skdetect.exceptions import CalibrationWarning

from ..support import noise, problem


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


FAULTS = {
    "too few": (lambda Z, H, J: (Z[:4], H, J), "at least 5 are needed.*transposed.*shrinkage"),
    "transposed": (lambda Z, H, J: (Z.T, H, J), "transposed"),
    "transposed, no subspaces": (lambda Z, H, J: (Z.T, None, None), "at least 12.*transposed"),
    "dead": (lambda Z, H, J: (changed(Z, np.s_[:, 2], 0), H, J), "Channel 2 is dead"),
    "duplicate": (
        lambda Z, H, J: (changed(Z, np.s_[:, 5], 3 * Z[:, 1]), H, J),
        "5 duplicates channel 1",
    ),
    "combination": (lambda Z, H, J: (Z - Z.mean(axis=1, keepdims=True), H, None), "singular"),
    "single combination": (
        lambda Z, H, J: ((Z - Z.mean(axis=1, keepdims=True)).astype(np.complex64), H, None),
        "singular",
    ),
    "repeated rows": (lambda Z, H, J: (np.tile(Z[:3], (4, 1)), H, J), "singular"),
    "NaN": (lambda Z, H, J: (changed(Z, (3, 1), np.nan), H, J), r"NaN at index \[3, 1\]"),
    "inf": (lambda Z, H, J: (changed(Z, (0, 0), np.inf), H, J), "contains inf"),
    "NaN in H": (lambda Z, H, J: (Z, changed(H, 0, np.nan), J), "signal_subspace contains NaN"),
    "overlap": (lambda Z, H, J: (Z, changed(H, np.s_[:, 0], J @ [1, 2, 3]), J), "overlaps"),
    "too many columns": (lambda Z, H, J: (Z, np.eye(8)[:, :6], J), "overlaps"),
    "rank of H": (lambda Z, H, J: (Z, H[:, [0, 0]], J), "signal_subspace is rank-deficient"),
    "zero J": (lambda Z, H, J: (Z, H, 0 * J), "interference_subspace is rank-deficient"),
    "full J": (lambda Z, H, J: (Z, None, np.eye(8)), "no room"),
    "short H": (lambda Z, H, J: (Z, H[:7], J), r"\(8, rank\); got \(7, 2\)"),
    "basis as rows": (lambda Z, H, J: (Z, H.T, J), "pass its transpose"),
    "1-D": (lambda Z, H, J: (Z[0], H, J), "Reshape your data"),
    "cube": (lambda Z, H, J: (Z[None], H, J), "scan"),
    "ragged": (lambda Z, H, J: ([[1, 2], [3]], H, J), "ragged"),
    "text": (lambda Z, H, J: (Z.astype(str), H, J), "as_complex"),
    "masked": (lambda Z, H, J: (np.ma.masked_greater(Z.real, 2), None, None), "masked"),
    "masked rows": (lambda Z, H, J: (list(np.ma.masked_greater(Z.real, 2)), None, None), "masked"),
    "complex steering": (lambda Z, H, J: (Z.real, H, None), "complex, but the data is real"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failed_fit_says_why_and_changes_nothing(rng, fault):
    Z, X, H, J = problem(rng)
    spoil, message = FAULTS[fault]
    data, signal, interference = spoil(Z, H, J)
    fresh, fitted = GLRT(), GLRT().fit(Z, signal_subspace=H, interference_subspace=J)
    before = fitted.statistic(X)
    for detector in (fresh, fitted):
        with pytest.raises(ValueError, match=message):
            detector.fit(data, signal_subspace=signal, interference_subspace=interference)
    assert vars(fresh) == vars(GLRT())
    with pytest.raises(NotFittedError):
        fresh.predict(X)
    assert_array_equal(fitted.statistic(X), before)


@pytest.mark.parametrize(
    ("detector", "message"),
    [
        *[(GLRT(pfa=pfa), "pfa must") for pfa in (0, 1, -4, np.nan, "1e-4", None, [0.1, 0.2])],
        (GLRT(threshold=np.nan), "threshold"),
        (GLRT(field="quaternion"), "field must"),
        (GLRT(field="real"), "imaginary part"),
        (GLRT(response="proba"), "response must"),
        (GLRT(assume_centered="no"), "assume_centered must"),
        (GLRT(covariance=np.eye(8)), "covariance must"),
        (GLRT(covariance="tyler"), "no scale"),
        (Kalson(epsilon=-1), "epsilon"),
        (MPID(sinr_db=-np.inf), "sinr_db"),
        (ACE(), "smaller signal_subspace"),
    ],
)
def test_bad_parameters(rng, detector, message):
    with pytest.raises(ValueError, match=message):
        detector.fit(noise(rng, 12, 8))
    assert not hasattr(detector, "n_features_in_")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GLRT().performance(8, 5, 2, 2), "at least 6"),
        (lambda: GLRT().performance(8, 12, 6, 4), "exceeds n_channels"),
        (lambda: GLRT().performance(8.5, 12), "whole number"),
        (lambda: GLRT().performance(8, 12, 2).pd(np.nan), "NaN"),
        (lambda: GLRT().performance(8, 12, 2).pd(10, cos2=1.2), "cos2"),
        (lambda: GLRT().performance(8, 12).pd(10, cos2=0.5), "impossible"),
        (lambda: GLRT().performance(8, 12, 2).pd(10, swerling=5), "swerling must"),
        (lambda: GLRT().performance(8, 12, 2).required_sinr(90), "not a percentage"),
        (lambda: MPID().performance(8, 12, 2).threshold(), "sinr_db"),
    ],
)
def test_bad_performance_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_bad_test_data(rng):
    Z, X, H, J = problem(rng, n=40_000)
    fitted = GLRT(H, J).fit(Z)
    for bad, message in [
        (changed(X, (39_000, 2), np.nan), r"NaN at index \[39000, 2\]"),
        (changed(X, (5, 2), -np.inf), "contains inf"),
        (X[:, :7], "7 features"),
        (X[0], r"reshape\(1, -1\)"),
        (X * 1e200, "overflows"),
    ]:
        with pytest.raises(ValueError, match=message):
            fitted.predict(bad)
    with pytest.raises(ValueError, match="secondary data was real"):
        GLRT().fit(Z.real).predict(X)


def test_nan_is_found_in_a_channel_that_is_projected_out(rng):
    Z, X, _, _ = problem(rng)
    with pytest.raises(ValueError, match="NaN"):
        GLRT(None, np.eye(8)[0]).fit(Z).predict(changed(X, (1, 0), np.nan))


def test_the_clairvoyant_mpid_cannot_score(rng):
    Z, X, H, J = problem(rng)
    fitted = MPID(H, J).fit(Z)
    assert fitted.threshold_ is None
    for method in (fitted.decision_function, fitted.predict, fitted.p_value):
        with pytest.raises(ValueError, match=r"clairvoyant.*MPID\(sinr_db=\.\.\.\)"):
            method(X)


def test_a_dead_channel_inside_the_interference_subspace_is_harmless(rng):
    Z, X, H, _ = problem(rng)
    nulled = GLRT(H, np.eye(8)[0]).fit(changed(Z, np.s_[:, 0], 0))
    assert_allclose(nulled.statistic(X), GLRT(H[1:]).fit(Z[:, 1:]).statistic(X[:, 1:]))


def test_choices_that_break_the_rate_warn(rng):
    Z = noise(rng, 20, 4)
    with pytest.warns(CalibrationWarning, match="3 of the 20 secondary snapshots are all zero"):
        GLRT().fit(changed(Z, np.s_[:3], 0))
    with pytest.warns(CalibrationWarning, match="no imaginary part"):
        GLRT(field="complex").fit(Z.real)


def test_a_subspace_passed_as_y(rng):
    Z, _, H, _ = problem(rng)
    for subspace in (H, H.real):
        with pytest.raises(ValueError, match="passed by keyword"):
            GLRT().fit(Z, subspace)


def test_inputs_are_neither_changed_nor_kept(rng, field):
    arrays = problem(rng, field=field)
    Z, X, H, J = copies = [each.copy() for each in arrays]
    fitted = GLRT(H, J, assume_centered=False).fit(Z)
    expected = fitted.p_value(X)
    for used, original in zip(copies, arrays, strict=True):
        assert_array_equal(used, original)
        used[:] = 0
    assert_array_equal(fitted.p_value(arrays[1]), expected)
    assert fitted.signal_subspace_.any()
