"""as_complex reads what file readers return."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import loadmat

from skdetect import as_complex
from skdetect.exceptions import DataWarning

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
