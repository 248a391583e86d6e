"""What the survey costs on sound data, and how often it warns there."""

from functools import partial
from unittest import mock

import numpy as np

from skdetect import ACE, GLRT, scan
from skdetect._survey import _finding

from ..support import noise
from ..survey.sound import count_warnings
from .timing import compare


def unsurveyed(work):
    with mock.patch.object(_finding, "_FINDINGS", []):
        work()


def main():
    rng = np.random.default_rng(0)
    ace, image = ACE(np.ones(16), assume_centered=False), noise(rng, 400, 400, 16, field="real")
    for label, work in {
        "fit, complex, 100,000 x 8": partial(GLRT().fit, noise(rng, 100_000, 8)),
        "fit, real, 20,000 x 189": partial(GLRT().fit, noise(rng, 20_000, 189, field="real")),
        "scan, complex, 200,000 x 8": partial(scan, GLRT(), noise(rng, 200_000, 8), training=16),
        "scan, real, 400 x 400 x 16": partial(scan, ace, image, training=3, axis=(0, 1)),
    }.items():
        work()
        compare(f"{label}, against no survey", work, partial(unsurveyed, work), 1 / 1.1, 21)
    for entry, calls in (("fit", 30_000), ("scan", 15_000)):
        counts = count_warnings(entry, calls, seed=1)
        print(f"{entry}: {counts.total()} of {calls} sound calls warn", dict(counts), flush=True)
