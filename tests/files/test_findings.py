"""Slips in reading a file are named at every entry point, and their cures work."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skdetect import GLRT, as_complex, check_calibration, scan
from skdetect._survey import Evidence, findings
from skdetect._validation import field_of, unpack
from skdetect.exceptions import DataWarning

from ..support import noise

TIME = pd.Index(1.7e9 + np.cumsum(1.5 + np.sin(np.arange(60))), name="when")
BANDS = [450.5, 550.0, 662.1, 860.0]
NAMED, BARE = {"index": False}, {"header": None}
GERMAN = {"sep": ";", "decimal": ","}
# The frame's labels; how it is written, misread and read; what is said.
SLIPS = [
    ({}, {"header": False}, BARE, BARE | {"index_col": 0}, "column 0 rises.*index_col=0"),
    ({"index": TIME}, {}, {}, {"index_col": 0}, "'when' rises.*index_col=0"),
    ({}, {}, {}, {"index_col": 0}, "'Unnamed: 0' has no name.*index_col=0"),
    ({}, {}, {}, {"usecols": range(1, 5)}, "usecols"),
    ({}, NAMED | {"header": False}, {}, BARE, "names look like samples.*header=None"),
    ({}, NAMED, BARE, {}, r"first row \(0, 1, 2.*without header=None"),
    ({"columns": BANDS}, NAMED, BARE, {}, r"first row \(450.5.*without header=None"),
    ({"columns": list("abcd")}, NAMED | GERMAN, {}, GERMAN, "several cells.*sep=';'"),
]


def said(call):
    """Return every warning and refusal of a call."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            call()
        except ValueError as error:
            return str(error)
    return "\n".join(str(each.message) for each in caught)


@pytest.mark.parametrize(("labels", "writing", "wrong", "right", "message"), SLIPS)
def test_slips_in_tables(labels, writing, wrong, right, message, rng):
    Z = noise(rng, 60, 4, field="real")
    text = pd.DataFrame(Z, **labels).to_csv(**writing)
    bad, good = (pd.read_csv(io.StringIO(text), **options) for options in (wrong, right))
    for call in (
        lambda: GLRT().fit(bad),
        lambda: scan(GLRT(), bad, training=8, engine="numpy"),
        lambda: check_calibration(GLRT(), bad, n_splits=10, random_state=0),
    ):
        with pytest.warns(UserWarning) as caught:
            call()
        assert pd.Series([str(each.message) for each in caught]).str.contains(message).any()
    assert pd.Series([said(lambda: as_complex(bad, bad))]).str.contains(message).all()
    assert_allclose(GLRT().fit(good).statistic(good), GLRT().fit(Z).statistic(Z))
    assert_allclose(as_complex(good, layout="interleaved"), Z.view(complex))


@pytest.mark.parametrize("rows", [3, 40])
@pytest.mark.parametrize("slip", [SLIPS[0], SLIPS[4], SLIPS[5]])
def test_slips_in_complex_tables(slip, rows, rng):
    Z, (_, writing, wrong, right, message) = noise(rng, rows, 3), slip
    text = pd.DataFrame(Z).to_csv(**writing)
    with pytest.warns(DataWarning, match=message):
        as_complex(pd.read_csv(io.StringIO(text), **wrong))
    assert_allclose(as_complex(pd.read_csv(io.StringIO(text), **right)), Z)


def test_a_real_column_among_complex_ones(rng):
    with pytest.warns(DataWarning, match="'gain' is real among"):
        as_complex(pd.DataFrame({"a": noise(rng, 9), "gain": rng.random(9)}))


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        ("Sweep 7\n1+2i,3+4i\n", {"skiprows": 1, "header": None}),
        ("a,b\n1+2i,3+4i,\n", {"index_col": False}),
        ("a\tb\n1+2i\t3+4i\n", {"sep": "\t"}),
    ],
)
def test_cures_for_refused_tables(text, reading):
    assert next(iter(reading)) in said(lambda: as_complex(pd.read_csv(io.StringIO(text))))
    assert as_complex(pd.read_csv(io.StringIO(text), **reading)).tolist() == [[1 + 2j, 3 + 4j]]


@pytest.mark.parametrize(
    "names",
    [
        BANDS,
        BANDS[::-1],
        [0.65, 0.45, 0.86, 0.55],
        [-1.5, -0.5, 0.25, 2],
        np.fft.fftfreq(7),
        np.geomspace(0.1, 2, 5),
        np.r_[np.linspace(0.4, 0.7, 9), np.linspace(0.68, 1, 9)],
        ["time_0", "time_1"],
    ],
)
def test_wavelengths_and_frequencies_are_ordinary_names(names, rng):
    for Z in (noise(rng, 40, len(names)), 1 + noise(rng, 40, len(names), field="real")):
        assert not findings("read", Evidence(unpack(pd.DataFrame(Z, columns=map(str, names))), ""))


def test_offset_binary(rng):
    samples = (12 * rng.normal(size=(2000, 8)) + 0.5).round() - 0.5
    stored = (samples + 127.5).astype("u1")
    with pytest.warns(DataWarning, match=r"read them as unsigned, and subtract 127\.5"):
        as_complex(stored.view("i1"), layout="interleaved")
    with pytest.warns(DataWarning, match=r"Subtract 127\.5") as caught:
        as_complex(stored[:, ::2], stored[:, 1::2])
    assert len(caught) == 1
    assert_array_equal(as_complex(stored - 127.5, layout="interleaved"), samples.view(complex))
    # With an offset left over, a 20 dB target at broadside is found, and noise alone is not.
    Z = as_complex(stored - 127.5, layout="interleaved") + 9
    detector = GLRT(np.ones(4), pfa=1e-6, assume_centered=False).fit(Z[:1000])
    assert detector.predict(Z[1000:] + 85).all() and not detector.predict(Z[1000:]).any()


@pytest.mark.parametrize(
    ("shift", "stored", "meant", "message"),
    [(0, "u2", "i2", "read them as signed"), (2**15, "i2", "u2", "read them as unsigned")],
)
def test_wrapped_real_samples(shift, stored, meant, message, rng):
    samples = (50 * rng.normal(size=(40, 5, 3))).round()
    cube = (samples + shift).astype(meant).view(stored)
    assert message in said(lambda: GLRT().fit(cube[:, 0]))
    assert message in said(lambda: scan(GLRT(), cube, training=8, engine="numpy"))
    assert message in said(lambda: as_complex(cube.ravel(), layout="interleaved"))
    assert message in said(lambda: as_complex(cube.reshape(2, -1), axis=0))
    assert_array_equal(cube.view(meant) - float(shift), samples)


def sound_data(rng):
    """Draw Gaussian data of any size, colour and quantisation."""
    rows, N = rng.choice([1, 2, 3, 4, 6, 8, 12, 16, 30, 200]), rng.choice([1, 2, 3, 4, 8, 32])
    field = rng.choice(["real", "complex"])
    Z = noise(rng, rows, N, field=field) + rng.choice([0, 1, 30]) * noise(rng, rows, 1, field=field)
    Z *= 10 ** rng.uniform(-0.7, 3) / np.sqrt(np.mean(np.abs(Z) ** 2))
    step = rng.choice([1e-12, 0.1, 0.5, 1, 1, 1])
    Z = (Z / step).round() * step
    return pd.DataFrame(Z) if rng.random() < 0.3 else Z


def test_sound_data_is_seldom_flagged(rng):
    draws = (unpack(sound_data(rng)) for _ in range(5000))
    assert sum(bool(findings("read", Evidence(d, field_of(d.values)))) for d in draws) < 5
