"""An automatic choice is never much worse than not making it, and says where it cannot serve."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

from skdetect import GLRT, EnergyDetector, PowerCFAR, SlidingDetector, scan
from skdetect.exceptions import CalibrationWarning, DataWarning
from skdetect.steering import ula_steering

from ..support import noise
from . import uneven
from .scenes import BANK, background, target
from .uneven import SENSORS, hull

FAR_OFF = "does not follow the detector's noise model"
uneven_scene = pytest.mark.filterwarnings("ignore::UserWarning")


@uneven_scene
@pytest.mark.parametrize("axis", [0, (0, 1)])
@pytest.mark.parametrize("sensor", ["power", "8 looks", "antennas"])
def test_uneven_backgrounds_alarm_as_with_the_choices_off(rng, sensor, axis):
    sensor = SENSORS[sensor]
    for scene in (uneven.coast, uneven.falling_floor, uneven.band, uneven.soft_ridge, uneven.hill):
        X = sensor.observe(rng, scene(rng, (200, 90)))
        default = SlidingDetector(sensor.detector(1e-3), axis=axis).fit(X)
        plain = SlidingDetector(sensor.detector(1e-3), axis=axis, step=1, censor=False).fit(X)
        assert np.all(np.equal(default.step_, 1))
        assert not np.isnan(default.statistic(X)).any()
        assert default.predict(X).sum() <= 1.5 * plain.predict(X).sum()


@uneven_scene
@pytest.mark.parametrize("lines", [8, 30, 120])
@pytest.mark.parametrize("width", [3, 10, 25])
def test_a_ridge_across_the_lines_is_not_censored(rng, width, lines):
    P = rng.exponential(size=(200, lines))
    P[90 : 90 + width] *= 100
    on, off = (
        SlidingDetector(PowerCFAR(), censor=each).fit(P).predict(P) for each in (True, False)
    )
    assert on.sum() <= 1.5 * off.sum() + 3
    P = P[..., None]  # an axis of one cell changes nothing
    assert_array_equal(SlidingDetector(PowerCFAR()).fit(P).predict(P).reshape(on.shape), on)


@uneven_scene
def test_the_near_end_of_a_steep_floor_is_not_censored(rng):
    P = (1 + 1e8 / (np.arange(256)[:, None] + 3.0) ** 4) * rng.exponential(size=(256, 200))
    calls = (SlidingDetector(PowerCFAR(), censor=each) for each in (True, False))
    on, off = (each.fit(P).predict(P)[5:30].sum() for each in calls)
    assert on <= 1.5 * off + 3


def alarms_on_and_off(sensor, X):
    detectors = (SlidingDetector(sensor.detector(1e-4), censor=each) for each in (True, False))
    return [each.fit(X).predict(X).sum() for each in detectors]


@uneven_scene
@pytest.mark.parametrize("sensor", SENSORS)
def test_a_shower_or_a_thin_oblique_ridge_is_not_censored(rng, sensor):
    rows, columns = np.indices((200, 120))
    shower = 1 + 300 * np.exp(-((rows - 100) ** 2 + (columns - 60) ** 2) / (2 * 7**2))
    for scene in (shower, np.where(np.abs(rows - 40 - 0.9 * columns) < 3, 300, 1)):
        on, off = alarms_on_and_off(SENSORS[sensor], SENSORS[sensor].observe(rng, scene))
        assert on <= 1.5 * off + 5


@uneven_scene
@pytest.mark.parametrize("sensor", ["power", "8 looks"])
def test_the_onset_of_reverberation_in_single_pings_is_not_censored(rng, sensor):
    sensor, ranges = SENSORS[sensor], np.arange(240)[:, None]
    level = 1 + 1000 * (ranges > 50) / np.maximum(ranges / 50, 1) ** 3
    pings = sensor.observe(rng, np.tile(level, 300)).T
    calls = (SlidingDetector(sensor.detector(1e-4), censor=each) for each in (True, False))
    fits = (each.fit(pings[0]) for each in calls)
    on, off = (sum(each.predict(ping).sum() for ping in pings) for each in fits)
    assert on <= 1.5 * off


@uneven_scene
def test_clutter_in_one_beam_of_part_of_a_line_is_not_censored(rng):
    sensor, scene = SENSORS["clutter"], np.ones((240, 200))
    scene[190:] = 100
    on, off = alarms_on_and_off(sensor, sensor.observe(rng, scene))
    assert on <= 1.5 * off


@uneven_scene
@pytest.mark.parametrize(("N", "cnr_db", "part"), [(16, 19, np.s_[170:]), (8, 19, np.s_[90:165])])
def test_clutter_that_a_line_whitens_only_in_part_is_not_censored(rng, N, cnr_db, part):
    X, beam = noise(rng, 256, 300, N), ula_steering(N, 20)
    X[part] += 10 ** (cnr_db / 20) / np.sqrt(N) * noise(rng, *X[part].shape[:2], 1) * beam
    calls = (SlidingDetector(GLRT(beam, pfa=1e-3), censor=each) for each in (True, False))
    on, off = (each.fit(X).predict(X).sum() for each in calls)
    assert on <= 1.2 * off


@uneven_scene
@pytest.mark.parametrize("looks", [1, 8])
@pytest.mark.parametrize("width", [15, 30])
def test_a_band_of_clutter_in_single_pings_is_seldom_censored(rng, looks, width):
    pings = rng.gamma(looks, size=(200, 200))
    pings[:, 90 : 90 + width] *= 100
    calls = (SlidingDetector(PowerCFAR(n_integrated=looks), censor=each) for each in (True, False))
    fits = (each.fit(pings[0]) for each in calls)
    on, off = (np.array([each.predict(ping).sum() for ping in pings]) for each in fits)
    # Speckle is even by chance in about 2% of the pings, so this is four standard errors.
    assert np.mean(on > off + 2) < 0.06


@uneven_scene
def test_a_ridge_in_a_map_with_more_looks_than_were_stated_is_not_censored(rng):
    P = rng.gamma(16, size=(200, 60))
    P[90:105] *= 100
    on, off = alarms_on_and_off(SENSORS["power"], P)
    assert on <= 1.5 * off


@uneven_scene
@pytest.mark.parametrize("axis", [0, (0, 1)])
@pytest.mark.parametrize("looks", [1, 8])
def test_a_shower_as_long_as_a_ship_is_not_censored(rng, axis, looks):
    scenes = np.array([uneven.hill(rng, (90, 90), (5, 7)) for _ in range(12)])
    P, detector = scenes * rng.gamma(looks, size=scenes.shape), PowerCFAR(n_integrated=looks)
    calls = (SlidingDetector(detector, axis=np.add(axis, 1), censor=each) for each in (True, False))
    on, off = (each.fit(P).predict(P).sum() for each in calls)
    assert on <= 1.5 * off


@pytest.mark.parametrize(("lines", "part"), [(1, np.s_[:]), (8, np.s_[:]), (64, np.s_[:9])])
def test_a_speckled_patch_at_the_side_of_a_frame_is_left_alone_with_advice(rng, lines, part):
    patch = np.zeros((200, lines), bool)
    patch[90:114, part] = True
    P, detector = rng.gamma(4, 1 + 99 * patch), SlidingDetector(PowerCFAR(n_integrated=4, pfa=1e-6))
    with pytest.warns(DataWarning, match="hides itself") as caught:
        assert detector.fit(P).predict(P)[patch].mean() < 0.2
    guard = int(re.search(r"guard=(\d+)", str(caught[0].message)).group(1))
    assert detector.set_params(guard=guard).fit(P).predict(P)[patch].mean() > 0.9


def spectra(rng, taper, amplitudes, bins):
    """Return 256 bins of power in each line, with tones whose peaks have these amplitudes."""
    window, times = signal.get_window(taper, 256)[:, None], np.arange(256)[:, None, None] / 256
    tones = amplitudes * np.exp(2j * np.pi * (bins * times + rng.random(np.shape(bins))))
    samples = noise(rng, 256, len(bins)) + tones.sum(-1) * np.linalg.norm(window) / window.sum()
    return np.abs(np.fft.fft(window * samples, axis=0)) ** 2


@uneven_scene
@pytest.mark.parametrize("taper", ["boxcar", "hamming", "hann", "blackman"])
def test_a_strong_target_that_stays_in_all_lines_is_censored_with_its_lobes(rng, taper):
    P = spectra(rng, taper, [10**1.5, 10], [100, 112] + rng.random((100, 1)) * [1, 0])
    assert SlidingDetector(PowerCFAR(pfa=1e-6)).fit(P).predict(P)[112].mean() > 0.85


@uneven_scene
def test_the_skirts_of_a_strong_target_in_a_single_profile_are_censored(rng):
    P = spectra(rng, "hann", [1000, 10], [100, 118] + rng.random((40, 1)) * [1, 0])
    fitted = SlidingDetector(PowerCFAR(pfa=1e-6)).fit(P)
    assert np.mean([fitted.predict(profile[:, None])[118] for profile in P.T]) > 0.9


@uneven_scene
@pytest.mark.parametrize("sensor", ["power", "antennas"])
def test_nine_equal_targets_in_a_single_profile(rng, sensor):
    sensor, found = SENSORS[sensor], []
    fitted = SlidingDetector(sensor.detector(1e-6)).fit(sensor.observe(rng, np.ones((200, 1))))
    for _ in range(100):
        levels = np.full((200, 1), np.nan)
        levels[rng.choice(np.arange(84, 117), 9, replace=False)] = 20
        found.append(fitted.predict(sensor.observe(rng, np.ones((200, 1)), levels))[levels > 0])
    assert np.mean(found) > 0.9


@pytest.mark.parametrize("sensor", ["8 looks", "antennas"])
@pytest.mark.parametrize("axis", [0, (0, 1)])
def test_missing_pings_do_not_hide_a_ship(rng, sensor, axis):
    sensor, ship = SENSORS[sensor], hull((200, 90), (100, 45), 28, 10, 0.4)
    X = sensor.observe(rng, np.ones(ship.shape), np.where(ship, 20, np.nan))
    X[:, [42, 43, 49]], ship[:, [42, 43, 49]] = np.nan, False
    assert SlidingDetector(sensor.detector(1e-6), axis=axis).fit(X).predict(X)[ship].mean() > 0.9


@uneven_scene
@pytest.mark.parametrize("spacing", [3, 4, 5, 6, 8, 9, 10])
def test_nine_tapered_targets_are_no_band_of_clutter(rng, spacing):
    bins = 80 + spacing * np.arange(9)
    P = spectra(rng, "hann", 10, bins + rng.uniform(-0.5, 0.5, (60, 9)))
    assert SlidingDetector(PowerCFAR(pfa=1e-6)).fit(P).predict(P)[bins].mean() > 0.9


@uneven_scene
@pytest.mark.parametrize("spacing", [3, 4, 5])
def test_a_row_of_tapered_targets_is_no_shower(rng, spacing):
    bins, in_line = 80 + spacing * np.arange(9), np.arange(200)[:, None] % 20 == 10
    P = spectra(rng, "hann", 10 * in_line, np.tile(bins, (200, 1)))
    assert SlidingDetector(PowerCFAR(pfa=1e-6)).fit(P).predict(P)[bins, 10::20].mean() > 0.9


@uneven_scene
@pytest.mark.parametrize(("correlation", "lost"), [(0.9, 0), (0.99, 0), (0, 3)])
def test_a_layer_that_changes_slowly_or_lacks_pings_is_not_censored(rng, correlation, lost):
    speckle = signal.lfilter([1], [1, -correlation], noise(rng, 10, 200, 432))[..., 400:]
    layer = 10 * np.sqrt(1 - correlation**2) * np.exp(-((np.arange(200)[:, None] - 100) ** 2) / 100)
    P = np.abs(noise(rng, 10, 200, 32) + layer * speckle) ** 2
    P[..., :lost] = P[..., 32 - lost :] = np.nan
    calls = (SlidingDetector(PowerCFAR(), axis=1, censor=each) for each in (True, False))
    on, off = (each.fit(P).predict(P).sum() for each in calls)
    assert on <= 1.5 * off


@pytest.mark.parametrize("sensor", ["power", "antennas"])
@pytest.mark.parametrize(
    ("lines", "row", "first"), [(64, 50, 0), (64, 50, 2), (64, 50, 54), (12, 50, 1), (64, 0, 20)]
)
def test_a_steady_ship_in_a_short_line_and_at_the_edge_of_a_frame(rng, sensor, lines, row, first):
    sensor, levels = SENSORS[sensor], np.full((128, lines), np.nan)
    levels[row : row + 30, first : first + 10] = 20
    X = sensor.observe(rng, np.ones(levels.shape), levels)
    assert SlidingDetector(sensor.detector(1e-6)).fit(X).predict(X)[levels > 0].mean() > 0.8


def test_lines_at_one_side_of_a_frame_do_not_see_those_at_the_other(rng):
    levels = np.full((128, 240), np.nan)
    levels[50:62, :30] = 20
    P = SENSORS["power"].observe(rng, np.ones(levels.shape), levels)
    fitted = SlidingDetector(PowerCFAR(pfa=1e-6)).fit(P)
    alone = fitted.statistic(P)
    P[50:62, -12:] *= 1e4
    assert_allclose(fitted.statistic(P)[:, :120], alone[:, :120])


@uneven_scene
@pytest.mark.parametrize(("cells", "padded"), [(16, 16), (16, 128), (32, 256)])
def test_short_lines_of_noise_are_seldom_censored(rng, cells, padded):
    X = np.fft.fft(noise(rng, cells, 200_000 // padded, 4), padded, axis=0)
    detectors = (SlidingDetector(GLRT(np.ones(4), pfa=1e-3), censor=each) for each in (True, False))
    on, off = (each.fit(X).predict(X).sum() for each in detectors)
    assert on <= 1.1 * off


def test_short_lines_of_a_power_map_are_seldom_censored(rng):
    P = rng.exponential(size=(16, 60_000))
    detectors = (SlidingDetector(PowerCFAR(pfa=1e-3), censor=each) for each in (True, False))
    on, off = (each.fit(P).predict(P).sum() for each in detectors)
    assert on <= 1.1 * off


def test_a_steady_target_in_every_line_is_censored(rng):
    levels = np.full((200, 120), np.nan)
    levels[90:110] = 20
    P = SENSORS["power"].observe(rng, np.ones(levels.shape), levels)
    assert SlidingDetector(PowerCFAR(pfa=1e-6)).fit(P).predict(P)[90:110].all()


@uneven_scene
@pytest.mark.parametrize("sensor", ["power", "antennas"])
def test_nine_equal_targets_in_a_short_line(rng, sensor):
    sensor, levels = SENSORS[sensor], np.full((64, 60), np.nan)
    levels[20:45:3] = 20
    X = sensor.observe(rng, np.ones(levels.shape), levels)
    assert SlidingDetector(sensor.detector(1e-6)).fit(X).predict(X)[20:45:3].mean() > 0.9


def test_a_strong_target_at_the_edge_is_censored(rng):
    P = rng.exponential(size=(100, 30))
    P[1], P[9] = 10**4.5, 100
    assert SlidingDetector(PowerCFAR(pfa=1e-6)).fit(P).predict(P)[9].all()


@uneven_scene
@pytest.mark.parametrize("looks", [1, 8])
def test_a_coast_does_not_hide_correlation(rng, looks):
    samples = np.fft.fft(
        noise(rng, 256, 64, looks) * signal.get_window("hann", 256)[:, None, None], axis=0
    )
    P = np.mean(np.abs(samples) ** 2, axis=-1) * uneven.coast(rng, (256, 64))
    assert SlidingDetector(PowerCFAR(n_integrated=looks), axis=(0, 1)).fit(P).step_ == (3, 1)


@uneven_scene
def test_a_change_of_mean_is_not_correlation(rng):
    land = uneven.coast(rng, (100, 100)) > 1
    image = rng.normal(size=(100, 100, 5)) + 20 * land[..., None] * rng.normal(size=5)
    rx = SlidingDetector(EnergyDetector(assume_centered=False), axis=(0, 1))
    assert rx.fit(image).step_ == (1, 1)


@uneven_scene
@pytest.mark.parametrize("samples", [6, 10, 24])
def test_a_burst_of_interference_costs_few_training_cells(rng, samples):
    chirps, taper = noise(rng, 192, 32, 8), signal.get_window("hann", 192)[:, None, None]
    burst = chirps.copy()
    burst[90 : 90 + samples, 15] += 300 * noise(rng, samples, 1) * noise(rng, 8)
    clean, hit = (
        SlidingDetector(GLRT(np.ones(8))).fit(np.fft.fft2(taper * each, axes=(0, 1)))
        for each in (chirps, burst)
    )
    assert 3 == clean.step_ <= hit.step_ <= 4
    assert hit.loss_db_ < clean.loss_db_ + 0.3


@uneven_scene
def test_the_sidelobes_of_an_untapered_fft_are_not_correlation(rng):
    for _ in range(5):
        tones = (np.exp(2j * np.pi * np.outer(range(n), rng.random(12))) for n in (256, 64))
        echoes = noise(rng, 8, 12) * 10 ** rng.uniform(1.5, 3, 12) / np.sqrt(8 * 256 * 64)
        samples = noise(rng, 256, 64, 8) + np.einsum("it,jt,nt->ijn", *tones, echoes, optimize=True)
        fitted = SlidingDetector(GLRT(np.ones(8)), axis=(0, 1))
        assert fitted.fit(np.fft.fft2(samples, axes=(0, 1))).step_ == (1, 1)


def test_a_window_across_frames_must_be_asked_for_by_name(rng):
    X = pytest.importorskip("xarray").DataArray(noise(rng, 60, 60, 2), dims=["frame", "range", "n"])
    with pytest.warns(DataWarning, match="other frames.*axis='range'.*axis='frame'"):
        SlidingDetector(GLRT()).fit(X)
    for axis in ("range", "frame"):
        SlidingDetector(GLRT(), axis=axis).fit(X)


def test_a_power_map_may_gain_labels_after_the_fit(rng):
    P = rng.exponential(size=(60, 50))
    fitted = SlidingDetector(PowerCFAR(), axis=(0, 1)).fit(P)
    labelled = pytest.importorskip("xarray").DataArray(P, dims=["azimuth", "range"])
    assert_array_equal(fitted.statistic(labelled), fitted.statistic(P))


def test_a_short_axis_trades_training_cells_for_a_step(rng):
    X = np.fft.fft(noise(rng, 64, 64, 12) * signal.get_window("hann", 64)[:, None, None], axis=0)
    fitted = SlidingDetector(GLRT(np.ones(12))).fit(X)
    assert (fitted.step_, fitted.n_secondary_) == (3, 18)


@pytest.mark.parametrize("sensor", ["power", "8 looks", "antennas"])
@pytest.mark.parametrize(
    ("shape", "centre", "angle"),
    [((44, 44), (22, 22), 0), ((300, 260), (140, 150), 0.3), ((90, 90), (15, 40), 0)],
    ids=["crop", "whole", "at the edge"],
)
def test_a_ship_is_one_object_and_leaves_the_window_alone(rng, sensor, shape, centre, angle):
    sensor, ship = SENSORS[sensor], hull(shape, centre, 30, 10, angle)
    X = sensor.observe(rng, np.ones(shape), np.where(ship, 20, np.nan))
    fitted = SlidingDetector(sensor.detector(1e-8), axis=(0, 1)).fit(X)
    assert fitted.step_ == (1, 1)
    (size,) = fitted.objects(X)["n_cells"]
    assert 0.9 * ship.sum() < size <= ship.sum()


@pytest.mark.parametrize("axis", [0, (0, 1)])
def test_a_ship_of_speckle_keeps_most_of_its_pixels(rng, axis):
    fitted = SlidingDetector(PowerCFAR(pfa=1e-6), axis=axis).fit(rng.exponential(size=(150, 64)))
    for _ in range(30):
        ship = hull((150, 64), (75, 32), rng.uniform(15, 30), rng.uniform(4, 10), rng.uniform(0, 3))
        assert fitted.predict(rng.exponential(1 + 99 * ship))[ship].mean() > 0.5


@pytest.mark.parametrize("axis", [0, (0, 1)])
@pytest.mark.parametrize("size", [(30, 10), (24, 7), (12, 4)])
def test_a_ship_with_soft_edges_is_no_shower(rng, axis, size):
    fitted = SlidingDetector(PowerCFAR(n_integrated=4, pfa=1e-6), axis=axis)
    fitted.fit(rng.gamma(4, size=(150, 64)))
    for _ in range(10):
        ship = hull((150, 64), rng.uniform([70, 30], [73, 33]), *size, rng.uniform(0, 3))
        P = rng.gamma(4, 1 + ndimage.gaussian_filter(100.0 * ship, 0.6))
        assert fitted.predict(P)[ship].mean() > 0.8


def test_the_largest_single_look_ship_is_one_object_with_most_of_its_pixels(rng):
    fitted = SlidingDetector(PowerCFAR(pfa=1e-8), axis=(0, 1)).fit(rng.exponential(size=(64, 64)))
    counts = []
    for _ in range(30):
        ship = hull((64, 64), rng.uniform(30, 34, 2), 30, 10, rng.uniform(0, 3))
        sizes = fitted.objects(rng.exponential(1 + 99 * ship))["n_cells"]
        assert sizes.max() > 0.6 * ship.sum()
        counts.append(len(sizes))
    assert counts.count(1) >= 28  # speckle splits about one in a hundred


def test_a_speckled_ship_one_line_from_the_side_is_censored(rng):
    ship = np.zeros((200, 64), bool)
    ship[90:116, 1:9] = True
    P = rng.gamma(4, 1 + 99 * ship)
    assert SlidingDetector(PowerCFAR(n_integrated=4, pfa=1e-6)).fit(P).predict(P)[ship].mean() > 0.9


@pytest.mark.filterwarnings("ignore::skdetect.exceptions.CalibrationWarning")
def test_the_pieces_of_a_broken_ridge_draw_no_warning(rng):
    for _ in range(5):
        bottom = np.abs(np.arange(200)[:, None] - rng.integers(94, 107, 96)) < 5
        P = rng.exponential(1 + 99 * bottom)
        on, off = alarms_on_and_off(SENSORS["power"], P)
        assert on <= 1.5 * off


@uneven_scene
@pytest.mark.parametrize("looks", [4, 16])
def test_a_ship_in_a_small_tapered_image_leaves_the_step_alone(rng, looks):
    taper = np.fft.ifftshift(signal.get_window("hamming", 64))
    for _ in range(5):
        ship = hull((64, 64), (32, 32), 30, 10, rng.uniform(0, 3))
        spectrum = np.fft.fft2(np.sqrt(1 + 100 * ship) * noise(rng, looks, 64, 64))
        P = np.mean(np.abs(np.fft.ifft2(spectrum * np.outer(taper, taper))) ** 2, axis=0)
        assert SlidingDetector(PowerCFAR(n_integrated=looks), axis=(0, 1)).fit(P).step_ == (3, 3)


@pytest.mark.parametrize("sensor", ["8 looks", "antennas"])
@pytest.mark.parametrize("size", [(38, 10), (28, 28)])
def test_a_larger_target_warns_and_the_guard_is_the_cure(rng, sensor, size):
    sensor, ship = SENSORS[sensor], hull((240, 200), (120, 90), *size)
    X = sensor.observe(rng, np.ones(ship.shape), np.where(ship, 20, np.nan))
    detector = SlidingDetector(sensor.detector(1e-8), axis=(0, 1))
    detector.fit(sensor.observe(rng, np.ones(ship.shape)))
    for call in (detector.objects, detector.fit):
        with pytest.warns(DataWarning, match="hides itself") as caught:
            call(X)
    guard = tuple(map(int, re.search(r"guard=\((\d+), (\d+)\)", str(caught[0].message)).groups()))
    assert detector.set_params(guard=guard).fit(X).predict(X)[ship].mean() > 0.95


@pytest.mark.parametrize("axis", [0, (0, 1)])
def test_a_guard_that_would_not_fit_is_not_the_only_cure(rng, axis):
    sensor, ship = SENSORS["8 looks"], hull((90, 90), (45, 45), 50, 12)
    X = sensor.observe(rng, np.ones(ship.shape), np.where(ship, 20, np.nan))
    with pytest.warns(DataWarning, match="hides itself.*as exclude"):
        fitted = SlidingDetector(sensor.detector(1e-8), axis=axis).fit(X)
    assert fitted.predict(X, exclude=ship)[ship].all()


@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
@pytest.mark.parametrize("powers", [False, True])
@pytest.mark.parametrize("axis", [0, (0, 1)])
def test_what_subtracting_the_mean_leaves_is_blank(rng, dtype, powers, axis):
    static = 1000 * noise(rng, 128, 1, 4) * rng.exponential(size=(128, 1, 1))
    chirps = (noise(rng, 128, 32, 4) + static).astype(dtype)
    X = np.fft.fftshift(np.fft.fft(chirps - chirps.mean(axis=1, keepdims=True), axis=1), axes=1)
    detector = PowerCFAR(n_integrated=4, pfa=1e-7) if powers else GLRT(np.ones(4), pfa=1e-7)
    X = np.sum(np.abs(X) ** 2, axis=-1) if powers else X
    fitted = SlidingDetector(detector, axis=axis).fit(X)
    assert_array_equal(np.isnan(fitted.statistic(X)), np.tile(np.arange(32) == 16, (128, 1)))
    assert fitted.objects(X).empty
    with pytest.warns(DataWarning, match="128 of 4096.*rounding"):
        scan(detector, X, training=12)


@uneven_scene
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_weak_cells_are_not_blank(rng, dtype):
    X = noise(rng, 200, 32, 4) * np.geomspace(1e-10, 1e-15, 200)[:, None, None]
    X[:, :8] *= 1e-2
    assert not np.isnan(SlidingDetector(GLRT()).fit(X).statistic(X.astype(dtype))).any()


@pytest.mark.parametrize("pfa", [1e-3, 1e-6])
@pytest.mark.parametrize("sensor", ["power", "antennas"])
def test_fit_says_when_the_law_is_far_off(rng, sensor, pfa):
    sensor = SENSORS[sensor]
    X = sensor.observe(rng, rng.gamma(0.5, 2, (240, 200)))
    with pytest.warns(CalibrationWarning, match=f"{FAR_OFF}.*calibration='held-out'") as caught:
        fitted = SlidingDetector(sensor.detector(pfa)).fit(X)
    measured, level = map(
        float, re.search(r"of (\S+) was.*gives (\S+),", str(caught[0].message)).groups()
    )
    assert measured == pytest.approx(np.mean(fitted.p_value(X) < level), rel=0.4)
    SlidingDetector(sensor.detector(1e-3), calibration="held-out").fit(X)  # which does not warn


@pytest.mark.parametrize("censor", [True, False])
def test_targets_do_not_draw_that_warning(rng, censor):
    X = background(rng, 200, 60)
    X[tuple(rng.integers((200, 60), size=(30, 2)).T)] += target(rng, 0, rng.uniform(8, 50, 30))
    X[100:125, 20:30] += target(rng, 10, np.full((25, 10), 20))
    assert SlidingDetector(GLRT(pfa=1e-6), bank=BANK, censor=censor).fit(X).step_ == 1


@uneven_scene
@pytest.mark.parametrize("powers", [False, True])
@pytest.mark.parametrize("options", [{}, {"axis": (1, 0), "wrap": (True, False)}])
def test_dask_censors_as_memory_does(rng, powers, options):
    da = pytest.importorskip("dask.array")
    shape = 750, 170
    levels = np.where(rng.random(shape) < 0.002, rng.uniform(10, 40, shape), np.nan)
    for row in (240, 480, 510, 720, 748):  # where tiles meet
        levels[hull(shape, (row, 84), 24, 8, 1)] = 22
    X = (
        noise(rng, *shape, 2)
        * np.sqrt(uneven.ragged_coast(rng, shape) + uneven.ridge(rng, shape))[..., None]
    )
    X = X * np.nan_to_num(10 ** (levels / 20), nan=1)[..., None]
    X[rng.random(shape) < 0.002], X[200:210, 60:90] = np.nan, 0
    X = np.abs(X[..., 0]) ** 2 if powers else X
    fitted = SlidingDetector(
        PowerCFAR(pfa=1e-6) if powers else GLRT([1, 1], pfa=1e-6), n_jobs=2, **options
    ).fit(X)
    lazy = da.from_array(X, 80)
    assert_allclose(fitted.statistic(lazy).compute(), fitted.statistic(X), rtol=1e-7)
    pd.testing.assert_frame_equal(fitted.objects(lazy), fitted.objects(X), rtol=1e-5)


@uneven_scene
def test_dask_agrees_on_blanks_among_integers_and_on_a_masked_exclude(rng):
    da = pytest.importorskip("dask.array")
    X, exclude = np.round(rng.normal(size=(384, 24, 4))).view(complex), np.ma.zeros((384, 24))
    X[:124], exclude[200:220, 3] = 0, np.ma.masked
    lazy, detector = da.from_array(X, (128, 24, 2)), GLRT([1, 1])
    maps = (scan(detector, each, training=8).compute().statistic for each in (X, lazy))
    assert_allclose(*maps, rtol=1e-7, atol=1e-12)
    fitted = SlidingDetector(detector, training=8).fit(X)
    found = fitted.statistic(lazy, exclude=da.from_array(exclude, 50)).compute()
    assert_allclose(found, fitted.statistic(X, exclude=exclude), rtol=1e-7, atol=1e-12)
