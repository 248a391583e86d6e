"""Training around targets, and around missing and excluded cells."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skdetect import ACE, AMF, GLRT, EnergyDetector, SlidingDetector
from skdetect.exceptions import DataWarning

from ..support import assert_rate, noise
from .scenes import BANK, CLUTTER, WHITE, background, pd_among_others, target
from .test_scan import training_cells


@pytest.mark.parametrize("covariance", [WHITE, CLUTTER], ids=["noise", "clutter"])
@pytest.mark.parametrize("angle", [20, 26, -40])
@pytest.mark.parametrize("others_db", [15, 100, (15, 100)])
def test_a_quarter_of_the_training_cells_may_hold_targets(rng, others_db, angle, covariance):
    alone, among = pd_among_others(rng, others_db, angle, covariance, trials=100)
    assert among > alone - 0.05 > 0.9


def test_others_too_weak_to_be_sure_of_cost_little(rng):
    assert pd_among_others(rng, 12, 20, trials=800)[1] > 0.87  # 0.91, to within 0.01


def test_without_censoring_they_hide_it(rng):
    assert pd_among_others(rng, 30, 20, trials=100, censor=False)[1] < 0.05


@pytest.mark.parametrize("covariance", [WHITE, CLUTTER], ids=["noise", "clutter"])
@pytest.mark.parametrize(("axis", "extent"), [(0, np.s_[90:110, :]), ((0, 1), np.s_[90:96, 9:15])])
def test_an_extended_target_does_not_hide_itself(rng, axis, extent, covariance):
    X = background(rng, 200, 30, covariance=covariance)
    X[extent] += target(rng, np.full(X[extent].shape[:2], 20), 25, covariance)
    assert (
        SlidingDetector(GLRT(pfa=1e-6), bank=BANK, axis=axis, step=1)
        .fit(X)
        .predict(X)[extent]
        .mean()
        > 0.98
    )


@pytest.mark.parametrize(("N", "centred"), [(1, True), (8, False)])
def test_censoring_leaves_the_rate_alone(rng, field, N, centred):
    X = noise(rng, 200, 500, N, field=field)
    detector = GLRT(np.ones(N), assume_centered=centred)
    p = [SlidingDetector(detector, censor=each).fit(X).p_value(X) for each in (True, False)]
    assert np.mean(p[0] != p[1]) < 0.04
    # On the same data, the counts differ only by the cells that censoring changed.
    assert np.sum(p[0] < 0.01) / np.sum(p[1] < 0.01) == pytest.approx(1, abs=0.05)


def test_a_region_of_clutter_is_not_censored(rng):
    X = background(rng, 300, 200)
    X[100:190] += 100 * noise(rng, 90, 200, 1) * BANK[15]
    found = SlidingDetector(GLRT(BANK[15], pfa=0.01), step=1).fit(X).predict(X)[128:162]
    assert found.mean() < 0.015  # 68 alarms are expected, so this is four standard errors


def nearest(cell, usable, K, **window):
    """List the K nearest usable cells: the window's own first, and never its guard's."""
    shape = usable.shape
    axes, steps, wraps = (np.atleast_1d(window[k]) for k in ("axis", "step", "wrap"))
    ring = set(zip(*training_cells(cell, shape, **window), strict=True))
    factor = 4 if len(axes) == 1 else 2
    wide = training_cells(cell, shape, **window | {"training": factor * window["training"]})

    def key(other):
        offsets = np.subtract(other, cell)[axes] // steps
        sizes = np.array(shape)[axes] // steps
        offsets = np.where(wraps, (offsets + sizes // 2) % sizes - sizes // 2, offsets)
        return other not in ring, offsets @ offsets, *offsets

    return sorted((each for each in zip(*wide, strict=True) if usable[each]), key=key)[:K]


@given(st.sampled_from([0, (0, 1), (1, 0)]), st.integers(0, 2), st.integers(1, 2), st.booleans())
def test_each_cell_trains_on_the_nearest_usable_ones(axis, guard, step, wrap):
    rng, shape = np.random.default_rng(0), (92, 1) if axis == 0 else (30, 28)
    window = {
        "axis": axis,
        "training": 5 if axis == 0 else 2,
        "guard": guard,
        "step": step,
        "wrap": wrap,
    }
    X, exclude, missing = noise(rng, *shape, 3), *(rng.random((2, *shape)) < 0.1)
    detector = AMF(np.ones(3), assume_centered=False)
    fitted = SlidingDetector(detector, censor=False, **window).fit(X)
    p = fitted.p_value(np.ma.array(X, mask=np.dstack([missing] * 3)), exclude=exclude)
    assert_array_equal(np.isnan(p), missing)
    corners = itertools.product(*({0, n - 1} for n in shape))
    for cell in [*corners, *map(tuple, rng.integers(shape, size=(6, 2)))]:
        cells = nearest(cell, ~exclude & ~missing, fitted.n_secondary_, **window)
        expected = detector.fit(X[tuple(np.transpose(cells))]).p_value(X[cell][None])[0]
        assert missing[cell] or p[cell] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "detector",
    [GLRT(np.ones(3)), ACE(np.ones(3)), EnergyDetector(), AMF(np.ones(3), alternative="greater")],
)
def test_with_too_few_cells_a_p_value_is_for_those_that_there_are(rng, detector):
    X, exclude = noise(rng, 21, 3, field="real"), np.arange(21) < 7
    X[15] += 9
    fitted = SlidingDetector(detector, training=10, guard=0, step=1, censor=False).fit(X)
    trained = (np.flatnonzero(~exclude & (np.arange(21) != k)) for k in range(21))
    expected = [detector.fit(X[rows]).p_value(X[[k]])[0] for k, rows in enumerate(trained)]
    assert_allclose(fitted.p_value(X, exclude=exclude), expected, rtol=1e-6)
    assert_array_equal(fitted.predict(X, exclude=exclude), np.less_equal(expected, 1e-4))
    with pytest.warns(DataWarning, match="21 of 21 cells.*too few usable"):
        assert np.isnan(fitted.p_value(X, exclude=np.arange(21) > 1)).all()


@pytest.mark.parametrize("axis", [0, (0, 1)])
def test_missing_cells_cost_no_other_its_result_or_its_rate(rng, axis):
    X, missing = noise(rng, 300, 200, 4), rng.random((300, 200)) < 0.1
    missing[40:120, 50:110] = missing[200:, :30] = missing[:, 150] = True
    X[missing] = np.nan
    p = SlidingDetector(GLRT(np.ones(4)), axis=axis).fit(X).p_value(X)
    assert_array_equal(np.isnan(p), missing)
    assert_rate(np.sum(p < 0.05), np.sum(~missing), 0.05)
