"""Ordinary input in an unusual form gives the result of clean input."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from skdetect import GLRT, as_complex, scan
from skdetect.exceptions import DataWarning

from .support import problem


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
    fitted, frame = (
        GLRT(steering).fit(pd.DataFrame(Z, columns=names)),
        pd.DataFrame(X, columns=names),
    )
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


VALUES = np.array([[1.5 + 2j, -3 - 0.25j], [0.5j, 40]])


@pytest.mark.parametrize("names", [("real", "imag"), ("r", "i"), ("I", "Q"), ("Re", "Im")])
@pytest.mark.parametrize("dtype", ["f2", ">f8"])
@pytest.mark.parametrize("order", [1, -1])
def test_records(names, dtype, order):
    records = np.empty((2, 2), [(name, dtype) for name in names[::order]])
    records[names[0]], records[names[1]] = VALUES.real, VALUES.imag
    assert_array_equal(as_complex(records), VALUES)


def test_i_and_q():
    i, q = VALUES.real, VALUES.imag
    named = pd.DataFrame({"Q0": q[:, 0], "I0": i[:, 0], "I1": i[:, 1], "Q1": q[:, 1]})
    for result in (
        as_complex(i, q),
        as_complex(np.stack([i, q], axis=-1)),
        as_complex(np.stack([i, q]), axis=0),
        as_complex(np.hstack([i, q]), layout="blocks"),
        as_complex(VALUES.view(float), layout="interleaved"),
        as_complex(named),
        as_complex(VALUES.astype(">c8")),
    ):
        assert_array_equal(result, VALUES)
    with pytest.raises(ValueError, match="layout='interleaved'"):
        as_complex(np.hstack([i, q]))
    with pytest.raises(ValueError, match=r"\['time'\] pair with no other"):
        as_complex(named.assign(time=0))


@pytest.mark.parametrize(
    ("text", "reading", "options"),
    [
        ("a,b\n1.5+2i,-3-0.25i\n0.5i,40\n", {}, {}),
        ("a,b\r\n1.5 + 2j, -3 - 0.25j\r\n0 + 0.5j, 40 + 0j\r\n", {}, {}),
        ('\ufeff"a","b"\n"(1.5+2j)"," (-3-2.5e-01j)"\n"0.5J","(40+0j)"\n', {}, {}),
        ("a,b\n1.5+2*I,\u22123+-0.25i\n5E-1i\u00a0,4e+1\n", {}, {}),
        ("a;b\n1,5+2i;-3-0,25i\n0,5i;40\n", {"sep": ";"}, {"decimal": ","}),
    ],
)
def test_text_from_spreadsheets(text, reading, options):
    assert_array_equal(as_complex(pd.read_csv(io.StringIO(text), **reading), **options), VALUES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1+2i;3+4i\n", "sep=';'"),
        ('a\n"1,5+2i"\n', "decimal mark"),
        ("a,b\n1.5,(2.5)\n", "brackets"),
        ("mag,phase\n1,90\n", "do not pair up"),
        ("I;Q\n1,5;2,5\n", "sep=';'"),
        ("a\n1 2i\n", r"'1 2i' at index \[0, 0\]"),
        (",a\n0,1+2i\n", "index_col=0"),
        ("Sweep 7\n1+2i,3+4i\n", "skiprows"),
        ("a,b\n1+2i,3+4i,\n", "index_col=False"),
    ],
)
def test_ambiguous_text_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        as_complex(pd.read_csv(io.StringIO(text)))


def test_a_first_row_taken_for_a_header_and_an_empty_cell():
    with pytest.warns(DataWarning, match="header=None"):
        result = as_complex(pd.read_csv(io.StringIO("1+2i,3+4i\n5+6i,\n")))
    assert_array_equal(np.isnan(result), [[False, True]])


def test_stray_columns_and_numeric_headers_warn():
    with pytest.warns(DataWarning, match="'time' is real"):
        as_complex(pd.read_csv(io.StringIO("time,a\n0,1+2i\n1,2i\n2,3i\n")))
    with pytest.warns(DataWarning, match="header=None"):
        as_complex(pd.read_csv(io.StringIO("7,2\n3,4\n")), layout="interleaved")
    assert as_complex(pd.DataFrame({"Imaginary": [2], "Real": [1]})) == 1 + 2j


def test_wrapped_samples(rng):
    signed = rng.normal(scale=200, size=(500, 2)).astype(np.int16)
    with pytest.warns(DataWarning, match="signed_bits=16"):
        as_complex(signed.view(np.uint16))
    assert_array_equal(as_complex(signed.view(np.uint16), signed_bits=16), as_complex(signed))
    assert as_complex((signed + 2048).astype(np.uint16)).real.min() > 0  # offset binary: no warning


def test_measured_files(data_home, radar):
    h5py = pytest.importorskip("h5py")
    expected = [1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]
    for version in ("6", "7"):
        stored = loadmat(data_home / f"formats/complex_v{version}.mat")["imaginary"]
        assert_array_equal(as_complex(stored), [expected])
    with h5py.File(data_home / "formats/complex_v7.3.mat") as file:
        assert_array_equal(as_complex(file["imaginary"]).T, [expected])
    text = pd.read_csv(data_home / "openradar/chirp.txt", header=None)
    with pytest.warns(DataWarning, match="signed_bits=16"):
        assert_array_equal(
            as_complex(text)[:, 0], np.loadtxt(data_home / "openradar/chirp.txt", complex)
        )
    stored = np.load(data_home / "openradar/doppler_example_1.npy")
    assert_array_equal(as_complex(stored, signed_bits=16), radar.adc)
