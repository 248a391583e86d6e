"""step="auto" holds the rate on correlated data, and independent data is left alone."""

import numpy as np
import pytest
from scipy import signal

from skdetect import GLRT, EnergyDetector, scan
from skdetect.exceptions import CalibrationWarning

from ..support import assert_rate, noise


def frames(rng, overlap):
    options = {"nperseg": 64, "noverlap": overlap, "boundary": None, "padded": False}
    return signal.stft(rng.normal(size=(4, 60_000)), **options)[2][:, 2:-2].T


def band(rng, low, high):
    sos = signal.butter(4, (low, high), "band", output="sos")
    return signal.sosfilt(sos, rng.normal(size=(100_000, 4)), axis=0)


def resonance(rng, radius, field):
    pole = radius * np.exp(0.5j * np.pi)
    poles = [pole] if field == "complex" else [pole, pole.conjugate()]
    return signal.lfilter([1], np.poly(poles), noise(rng, 100_000, 4, field=field), axis=0)


SOURCES = {
    "frames at 75%": lambda rng: frames(rng, 48),
    "frames at 87.5%": lambda rng: frames(rng, 56),
    "a band at a quarter of the rate": lambda rng: band(rng, 0.46, 0.54),
    "a low band": lambda rng: band(rng, 0.12, 0.2),
    "a real resonance": lambda rng: resonance(rng, 0.95, "real"),
    "a complex resonance": lambda rng: resonance(rng, 0.9, "complex"),
    "an echo": lambda rng: (white := noise(rng, 100_007, 4))[7:] + white[:-7],
}


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("centred", [True, False])
def test_auto_holds_the_rate_and_the_warning_names_its_step(rng, source, centred):
    X, detector = SOURCES[source](rng), GLRT(np.ones(4), pfa=0.01, assume_centered=centred)
    result = scan(detector, X, training=8, step="auto")
    # Over 1,000 alarms are expected. In clumps of up to 8, 1.3 is more than 3 standard errors.
    assert 1 / 1.3 < result.detections.mean() / 0.01 < 1.3
    with pytest.warns(CalibrationWarning, match=f"step={result.step},"):
        scan(detector, X, training=8)


def test_a_mean_for_each_line_is_no_correlation(rng):
    X = noise(rng, 17, 3000, 3) + 50 * noise(rng, 1, 3000, 3)
    result = scan(EnergyDetector(pfa=0.01, assume_centered=False), X, training=8, step="auto")
    assert result.step == 1
    assert_rate(result.detections[8].sum(), 3000, 0.01)
    with pytest.warns(CalibrationWarning, match="share a mean, use assume_centered=False"):
        scan(EnergyDetector(), X, training=8)


def test_lines_that_repeat_each_other_are_no_correlation_along_them(rng):
    for _ in range(20):
        X = noise(rng, 40, 1, 2) + 0.01 * noise(rng, 40, 60, 2)
        assert scan(GLRT(assume_centered=False), X, training=8, step="auto").step == 1


def test_fit_warns_of_correlated_rows_only_where_they_are_few(rng):
    X = signal.lfilter([1, 1, 1], 1, noise(rng, 30_000, 8), axis=0)
    with pytest.warns(CalibrationWarning, match=r"X\[::3\]"):
        GLRT().fit(X[:300])
    assert GLRT().fit(X[:300][::3]).n_secondary_ == 100
    assert GLRT().fit(X).n_secondary_ == 30_000
