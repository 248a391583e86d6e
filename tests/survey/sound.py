"""Random calls on data that fits the model, to count the warnings that they give."""

import warnings
from collections import Counter
from functools import partial

import numpy as np

from skdetect import GLRT, scan

from ..support import noise


def sound_call(rng, entry):
    """Return a call on Gaussian data, of any size, colour, precision and quantisation."""
    field, N = rng.choice(["real", "complex"]), rng.choice([1, 2, 3, 4, 8, 16])
    centred, form = bool(rng.integers(2)), rng.choice(["double", "single", "quantised"])
    extra = int(np.exp(rng.uniform(0, 7))) - 1
    if entry == "fit":  # quantised or rounded, the least K can be singular by chance
        shape, window = [N + 1 + extra + (form != "double") * (N + 3)], {}
    else:
        window = {"training": int(N + rng.integers(4, 20))}
        shape = [2 * window["training"] + 1 + extra // 4, *rng.integers(1, 12, rng.integers(2))]
    clutter = 10 ** rng.uniform(0, 2) * noise(rng, *shape, 1, field=field)
    X = noise(rng, *shape, N, field=field) + clutter * noise(rng, N, field=field)
    X = X + (not centred) * 10 ** rng.uniform(-1, 3) * rng.random(N)
    if form == "quantised":
        X = np.round(X * 10 ** rng.uniform(0.5, 2)) * rng.choice([1, 1 / 32768])
    elif form == "single":
        X = X.astype("c8" if field == "complex" else "f4")
    detector = GLRT(assume_centered=centred)
    return partial(detector.fit, X) if entry == "fit" else partial(scan, detector, X, **window)


def count_warnings(entry, calls, seed):
    """Return how many calls warned, by the first words of the warning."""
    rng, counts = np.random.default_rng(seed), Counter()
    for _ in range(calls):
        with warnings.catch_warnings(record=True, action="always") as record:
            sound_call(rng, entry)()
        counts.update(str(each.message)[:40] for each in record[:1])
    return counts
