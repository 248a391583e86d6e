"""What the defaults of SlidingDetector find and falsely find, on measured and uneven scenes.

Each row has the default call, the same with each automatic choice switched off, and the classic
methods. ``python -m tests.benchmarks.scoreboard PATTERN`` runs only the rows whose names match a
regular expression, such as ``beach`` or ``coast.*power``. The tables are printed as Markdown.
"""

import argparse
import os
import re
import warnings
from itertools import product

import numpy as np
from scipy import ndimage
from sklearn.metrics import roc_auc_score

from skdetect import GLRT, EnergyDetector, PowerCFAR, SlidingDetector
from skdetect.datasets import fetch_openradar

from ..datasets.measured import MARKED, image, marked_image
from ..sliding.scenes import BANK, target
from ..sliding.uneven import BACKGROUNDS, LAYOUTS, SENSORS, coast, drawn, flat

CHOICES = {"default": {}, "censor=False": {"censor": False}, "step=1": {"step": 1}}
CLASSIC = {"CA-CFAR": "ca", "OS-CFAR": "os"}
AXES = {"1-D": 0, "2-D": (0, 1)}
SHAPE = (240, 200)


def auc(truth, scores):
    """Return the area under the ROC curve; a cell with no result ranks last."""
    return roc_auc_score(truth.ravel(), np.nan_to_num(scores, nan=-1).ravel())


def global_rx(cube):
    """Return each pixel's Mahalanobis distance from the whole image, in plain NumPy."""
    pixels = cube.reshape(-1, cube.shape[-1]).astype(float)
    pixels -= pixels.mean(axis=0)
    distances = np.sum(pixels @ np.linalg.pinv(pixels.T @ pixels, hermitian=True) * pixels, axis=1)
    return distances.reshape(cube.shape[:-1])


def calls(detector, X, axis, bank=None):
    """Yield each column's name, its fitted detector, and the data that it takes."""
    for name, options in CHOICES.items():
        yield name, SlidingDetector(detector, axis=axis, bank=bank, **options).fit(X), X
    looks = getattr(detector, "n_integrated", 1)
    for name, method in CLASSIC.items():  # on the channels' summed power, if there are several
        classic = PowerCFAR(method, n_integrated=looks, pfa=detector.pfa)
        yield name, SlidingDetector(classic, axis=axis, step=1, censor=False).fit(X), X


def image_row(name):
    cube, truth = marked_image(name)
    rx, row = EnergyDetector(assume_centered=False), {}
    for column, options in CHOICES.items():
        scores = SlidingDetector(rx, axis=(0, 1), **options).fit(cube).statistic(cube)
        row[column] = auc(truth, scores)
        row.setdefault("cells lost", int(np.isnan(scores).sum()))
    lost = row.pop("cells lost")
    return row | {"global RX": auc(truth, global_rx(cube)), "cells lost": lost}


def mean_shares(frames, detector, axis, bank=None):
    """Return each column's share of detections in the marked cells of ``(X, marked)`` frames."""
    shares, lost = {}, 0
    for X, marked in frames:
        for column, fitted, data in calls(detector, X, axis, bank):
            scores = fitted.statistic(data)
            shares.setdefault(column, []).append(np.mean(scores[marked] > fitted.threshold_))
            lost += int(np.isnan(scores).sum()) * (column == "default")
    return {column: np.array(each) for column, each in shares.items()}, lost


def alarm_row(background, sensor, axis, draws, pfa=1e-4):
    """Return false alarms over ``pfa``, and the worst draw's ratio to a choice switched off."""
    streams = np.random.default_rng(0).spawn(draws)
    frames = [(sensor.observe(rng, background(rng, SHAPE)), ...) for rng in streams]
    shares, lost = mean_shares(frames, sensor.detector(pfa), axis)
    least = np.minimum(shares["censor=False"], shares["step=1"])
    # Adding five alarms to each count keeps a handful from deciding the ratio.
    worst = np.max((shares["default"] + 5 / np.prod(SHAPE)) / (least + 5 / np.prod(SHAPE)))
    row = {column: each.mean() / pfa for column, each in shares.items()}
    return row | {"worst ratio": worst, "cells lost": lost}


def drawn_row(axis, lines, scenes):
    """Return how often censoring raises a drawn scene's false alarms by over half, and the most."""
    ratios = []
    for rng in np.random.default_rng([1, lines, np.size(axis)]).spawn(scenes):
        detector, X = drawn(rng, lines)
        calls = (SlidingDetector(detector, axis=axis, censor=each) for each in (True, False))
        fits = (each.fit(X[:1]) for each in calls)
        on, off = (5 + sum(each.predict(frame[None]).sum() for frame in X) for each in fits)
        ratios.append(on / off)
    over = int(np.sum(np.greater(ratios, 1.5)))
    return {"scenes": scenes, "over 1.5": over, "mean": np.mean(ratios), "worst": max(ratios)}


def target_row(layout, background, sensor, axis, draws):
    """Return the share of the weakest targets' cells that are found at Pfa 1e-6."""
    frames = []
    for rng in np.random.default_rng(0).spawn(draws):
        levels = layout(rng, SHAPE, np.size(axis))
        X = sensor.observe(rng, background(rng, SHAPE), levels)
        frames.append((X, levels == np.nanmin(levels)))
    shares, lost = mean_shares(frames, sensor.detector(1e-6), axis)
    return {column: each.mean() for column, each in shares.items()} | {"cells lost": lost}


def radar_row(axis, what):
    """Return, for the OpenRadar frame, a quiet region's rate or the Pd of targets added to it."""
    scene, quiet = fetch_openradar(download_if_missing=False), np.zeros((128, 128), bool)
    quiet[8:113, np.r_[0:41, 88:128]] = True
    X, marked, pfa = scene.cube, quiet, 1e-3
    if what != "quiet cells":
        rng, marked, pfa = np.random.default_rng(0), np.zeros(quiet.shape, bool), 1e-6
        marked[50, np.r_[4:41:9, 92:128:9]] = True
        levels = np.where(marked, 20, -np.inf) + 0.0
        levels[np.roll(marked, 6, axis=0)] = 45
        added = target(rng, 12, levels, np.cov(scene.quiet.T))
        lobe = np.outer(*[[-0.5, 1, -0.5]] * 2)[..., None]  # of the Hann windows
        X = X + ndimage.convolve(added, lobe)
    shares, lost = mean_shares([(X, marked)], GLRT(pfa=pfa), axis, BANK)
    scale = pfa if what == "quiet cells" else 1
    return {column: each.mean() / scale for column, each in shares.items()} | {"cells lost": lost}


def satellite_row(axis, pfa=1e-3):
    cube, options, _, free = image("ALOS")
    shares, lost = mean_shares([(cube, free)], GLRT(pfa=pfa, **options), axis)
    return {column: each.mean() / pfa for column, each in shares.items()} | {"cells lost": lost}


def tables(draws):
    """Return each table's title, and its rows as a name, a function and its arguments."""
    measured = bool(os.environ.get("SKDETECT_DATA"))
    setups = [(f"{s}, {a}", SENSORS[s], AXES[a]) for s, a in product(SENSORS, AXES)]
    words = {each: each.__name__.replace("_", " ") for each in BACKGROUNDS + LAYOUTS}
    scenes = [(layout, flat, words[layout]) for layout in LAYOUTS]
    scenes += [(layout, coast, f"{words[layout]} on a coast") for layout in LAYOUTS[1::4]]
    return {
        "Images: AUC of RX": [(name, image_row, name) for name in MARKED] * measured,
        "Measured scenes: false alarms over pfa": [
            *((f"OpenRadar noise, {a}", radar_row, AXES[a], "quiet cells") for a in AXES),
            *((f"ALOS forest, {a}", satellite_row, AXES[a]) for a in AXES),
        ]
        * measured,
        "Measured scenes: Pd": [
            (f"OpenRadar, 20 dB beside 45 dB, {a}", radar_row, AXES[a], "targets") for a in AXES
        ]
        * measured,
        "Target-free scenes: false alarms over pfa": [
            (f"free: {words[background]}, {name}", alarm_row, background, *setup, draws)
            for background, (name, *setup) in product(BACKGROUNDS, setups)
        ],
        "Drawn scenes: false alarms over those with censor=False": [
            (f"drawn: {np.size(axis)}-D, {lines} lines", drawn_row, axis, lines, 75 * draws)
            for axis, lines in [(1, 1), (1, 8), (1, 32), (1, 128), ((1, 2), 128)]
        ],
        "Targets: Pd at 1e-6": [
            (f"targets: {label}, {name}", target_row, layout, background, *setup, draws)
            for (layout, background, label), (name, *setup) in product(scenes, setups)
        ],
    }


def print_row(*cells):
    texts = (f"{each:.3f}" if isinstance(each, float) else str(each) for each in cells)
    print("|", " | ".join(texts), "|", flush=True)


def main(pattern="", draws=4):
    for title, rows in tables(draws).items():
        results = []
        for name, function, *arguments in rows:
            if re.search(pattern, name):
                with warnings.catch_warnings(action="ignore"):
                    results.append(row := function(*arguments))
                if len(results) == 1:
                    print(f"\n{title}\n")
                    print_row("Scene", *row)
                    print_row(*["---"] * (1 + len(row)))
                print_row(name, *row.values())
        if title.startswith("Images") and results:
            print_row("Mean", *np.mean([list(row.values()) for row in results], axis=0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("--draws", type=int, default=4, help="scenes for each simulated row")
    main(**vars(parser.parse_args()))
