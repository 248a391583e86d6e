"""Ordinary input in an unusual form gives the result of clean input."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skdetect import GLRT, scan
from skdetect.exceptions import DataWarning

from ..support import problem


def read_only(array, path):
    array = array.copy()
    array.flags.writeable = False
    return array


def memory_mapped(array, path):
    name = path / f"{len(list(path.iterdir()))}.npy"
    np.save(name, array)
    return np.load(name, mmap_mode="r")


FORMS = {
    "single": lambda a, path: a.astype(np.complex64 if a.dtype.kind == "c" else np.float32),
    "swapped": lambda a, path: a.astype(a.dtype.newbyteorder()),
    "long": lambda a, path: a.astype(np.clongdouble if a.dtype.kind == "c" else np.longdouble),
    "fortran": lambda a, path: np.asfortranarray(a),
    "strided": lambda a, path: np.repeat(a, 2, axis=1)[:, ::2],
    "read-only": read_only,
    "memmap": memory_mapped,
    "matrix": lambda a, path: a.view(np.matrix),
    "list": lambda a, path: a.tolist(),
    "object": lambda a, path: a.astype(object),
    "frame": lambda a, path: pd.DataFrame(a),
    "xarray": lambda a, path: pytest.importorskip("xarray").DataArray(a),
    "nothing masked": lambda a, path: np.ma.array(a, mask=False),
    "complex type": lambda a, path: a.astype(complex),
}


@pytest.mark.parametrize("form", FORMS)
def test_array_forms(rng, field, form, tmp_path):
    arrays = [np.round(100 * each) for each in problem(rng, field=field)]
    clean = GLRT(*arrays[2:]).fit(arrays[0])
    Z, X, H, J = (FORMS[form](each, tmp_path) for each in arrays)
    fitted = GLRT(H, J).fit(Z)
    assert (fitted.field_, fitted.threshold_) == (field, clean.threshold_)
    statistic = fitted.decision_function(X)
    assert type(statistic) is np.ndarray
    assert_allclose(statistic, clean.decision_function(arrays[1]), rtol=1e-11)


@pytest.mark.parametrize("dtype", [np.int16, ">i2", np.uint16, "Int64"])
def test_integers_whose_squares_overflow(rng, dtype):
    Z, X = rng.integers(0, 32_000, (2, 20, 4))
    convert = (
        (lambda a: pd.DataFrame(a, dtype=dtype)) if dtype == "Int64" else lambda a: a.astype(dtype)
    )
    detector = GLRT([1, 2, 3, 4], assume_centered=False)
    expected = detector.fit(Z * 1.0).statistic(X * 1.0)
    assert_allclose(detector.fit(convert(Z)).statistic(convert(X)), expected)


def test_a_steering_vector_in_any_shape(rng):
    Z, X, H, _ = problem(rng, r=1)
    expected = GLRT(H).fit(Z).statistic(X)
    for form in (H[:, 0], H.T, H[:, 0].tolist(), pd.Series(H[:, 0]), H.T.view(np.matrix)):
        assert_allclose(GLRT(form).fit(Z).statistic(X), expected)


def test_a_real_steering_vector_with_a_common_phase(rng):
    Z, X, H, _ = problem(rng, field="real")
    assert_allclose(GLRT(H * np.exp([0.3j, 2j])).fit(Z).statistic(X), GLRT(H).fit(Z).statistic(X))


def test_columns_in_another_order(rng):
    Z, X, H, _ = problem(rng, N=3, r=1, t=0)
    names = ["left", "mid", "right"]
    steering = pd.Series(H[:, 0], index=names)[::-1]
    fitted = GLRT(steering).fit(pd.DataFrame(Z, columns=names))
    frame = pd.DataFrame(X, columns=names)
    assert_allclose(fitted.statistic(frame), GLRT(H).fit(Z).statistic(X))
    with pytest.raises(ValueError, match="same order"):
        fitted.predict(frame[names[::-1]])
    with pytest.raises(ValueError, match="same order"):
        GLRT().fit(pd.DataFrame(Z)).predict(pd.DataFrame(X)[[2, 1, 0]])
    with pytest.raises(ValueError, match="same order"):
        scan(fitted, frame[names[::-1]], training=4)
    cube = pytest.importorskip("xarray").DataArray(X, {"antenna": names}, ("range", "antenna"))
    expected = scan(GLRT(H), X, training=4, engine="numpy").statistic
    for labelled in (frame, cube):
        assert_allclose(
            scan(GLRT(steering), labelled, training=4, engine="numpy").statistic, expected
        )
    with pytest.raises(ValueError, match="same order"):
        GLRT().fit(cube).predict(cube[:, ::-1])


@pytest.mark.parametrize("labels", [[0, 1], [False, True], [0.0, 1.0]])
def test_plain_labels(rng, labels):
    Z, X, H, _ = problem(rng)
    y = np.repeat(labels, [12, 20])
    fitted = GLRT(H).fit(np.vstack([Z, X]), y)
    assert fitted.predict(X).dtype == y.dtype
    assert_allclose(fitted.statistic(X), GLRT(H).fit(Z).statistic(X))
    assert GLRT(H).fit(Z, y[:12]).classes_.tolist() == labels


@pytest.mark.parametrize(
    ("labels", "taken"), [(["clutter", "aircraft"], "'aircraft'"), ([1, -1], "-1")]
)
def test_other_labels_warn(rng, labels, taken):
    Z, X, H, _ = problem(rng)
    with pytest.warns(DataWarning, match=f"label {taken} was taken as target-free"):
        fitted = GLRT(H).fit(np.vstack([Z, X]), np.repeat(labels, [12, 20]))
    assert fitted.n_secondary_ == 20
