"""MultiLookGLRT in a sliding window."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skdetect import GLRT, MultiLookGLRT, SlidingDetector, scan
from skdetect.exceptions import DataWarning
from skdetect.steering import ula_steering

from ..support import noise


def by_hand(detector, line, cell, training, inner, wrap=False, skip=()):
    """Return a cell's p-value from a fit on its window, less the looks to skip."""
    n, P, reach = len(line), detector.n_looks, training + inner

    def box(before, size):
        return (cell - before if wrap else np.clip(cell - before, 0, n - size)) + np.arange(size)

    ring = np.setdiff1d(box(reach, 2 * reach + 1), box(inner, 2 * inner + 1)) % n
    looks = np.setdiff1d(box((P - 1) // 2, P) % n, skip)
    fitted = clone(detector).set_params(n_looks=len(looks)).fit(line[ring])
    return fitted.p_value(line[looks][None])[0]


@pytest.mark.parametrize(
    ("P", "step", "wrap", "field", "centred"),
    [(2, 1, False, "complex", True), (5, 2, True, "real", False), (4, 3, False, "complex", False)],
)
def test_a_scan_is_a_fit_in_each_cell(P, step, wrap, field, centred, rng):
    X, H, J = (noise(rng, *shape, field=field) for shape in ((2, 80, 4), (4, 2), (4, 1)))
    detector = MultiLookGLRT(H, J, n_looks=P, assume_centered=centred)
    found = scan(detector, X, axis=1, training=5, guard=step, step=step, wrap=wrap).p_value
    for k in (0, 1, 4, 40, 77, 79):
        expected = by_hand(detector, X[1, k % step :: step], k // step, 5, 1 + P // 2, wrap)
        assert_allclose(found[1, k], expected, rtol=1e-6)


def test_a_missing_look_costs_no_cell_its_result(rng):
    X, detector = noise(rng, 60, 4), MultiLookGLRT(np.ones(4), n_looks=3)
    X[[29, 31]] = np.nan
    window = {"training": 8, "guard": 2, "step": 1}
    found = SlidingDetector(detector, censor=False, **window).fit(X).p_value(X)
    assert np.flatnonzero(np.isnan(found)).tolist() == [29, 31]
    for cell in (28, 30):
        assert_allclose(found[cell], by_hand(detector, X, cell, 8, 3, skip=[29, 31]), rtol=1e-5)
    with pytest.warns(DataWarning, match="no result"):
        assert np.isnan(scan(detector, X, **window).statistic[28:33]).all()


@pytest.mark.parametrize(("field", "rank"), [("complex", 1), ("real", 2)])
def test_pfa_is_per_cell_over_a_bank(field, rank, rng):
    bank = ula_steering(4, np.linspace(5, 60, 15)).T
    bank = bank if rank == 1 else np.stack([bank.real, bank.imag], axis=-1)
    X = noise(rng, 200, 60, 4, field=field)
    fitted = SlidingDetector(MultiLookGLRT(n_looks=3, pfa=0.03), bank=bank, training=8).fit(X)
    alarms = fitted.predict(X)
    error = alarms.mean(axis=0).std() / np.sqrt(alarms.shape[1])  # columns are independent
    assert abs(alarms.mean() - 0.03 / 1.06) < 4 * np.hypot(error, fitted.pfa_std_error_)


def test_a_spread_target_is_one_object_that_single_cells_miss(rng):
    X, angles = noise(rng, 150, 3, 8), pd.Index(range(-60, 61, 4), name="angle")
    phases = np.exp(2j * np.pi * rng.random((8, 1)))
    X[70:78, 1] += np.sqrt(8 / 8) * phases * ula_steering(8, 21)  # 9 dB in each cell
    bank = pd.DataFrame(ula_steering(8, angles).T, angles)
    radar = SlidingDetector(MultiLookGLRT(n_looks=8, pfa=1e-6), bank=bank).fit(X)
    found = pickle.loads(pickle.dumps(radar)).objects(X)
    assert len(found) == 1
    missed = found.loc[0, ["axis_0_fine", "axis_1", "angle_fine", "sinr_db"]] - [73.5, 1, 21, 18]
    assert (missed.abs() < [2, 0.1, 2, 3]).all()
    assert SlidingDetector(GLRT(pfa=1e-6), bank=bank).fit(X).predict(X)[70:78, 1].mean() < 0.3


def test_dask_gives_what_memory_does(rng):
    array = pytest.importorskip("dask.array")
    X = noise(rng, 200, 6, 3)
    X[98:102, 2] += 5
    X[[50, 103], 2] = np.nan
    detector = MultiLookGLRT(np.ones(3), n_looks=4, pfa=1e-5)
    radar, lazy = SlidingDetector(detector, training=6).fit(X), array.from_array(X, (100, 3, 3))
    assert_allclose(radar.p_value(lazy), radar.p_value(X), rtol=1e-7)
    pd.testing.assert_frame_equal(radar.objects(lazy), radar.objects(X))


@pytest.mark.parametrize("amplitude", [10, 300])
def test_a_spread_target_is_placed_between_beams(rng, amplitude):
    X, angles = noise(rng, 200, 4, 8), pd.Index(range(-60, 61, 4), name="angle")
    X[100:104, 2] += amplitude * ula_steering(8, 9.7)
    bank = pd.DataFrame(ula_steering(8, angles).T, angles)
    found = SlidingDetector(MultiLookGLRT(n_looks=4, pfa=1e-6), bank=bank).fit(X).objects(X)
    assert found.angle_fine[0] == pytest.approx(9.7, abs=5 / amplitude)
