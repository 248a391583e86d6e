"""PowerCFAR against the image filters that users build it from."""

from functools import partial

import cv2
import numpy as np
from scipy.ndimage import rank_filter

from skdetect import PowerCFAR, scan

from .timing import compare

WINDOW = {"training": 8, "guard": 2, "axis": (0, 1)}
INSIDE = np.s_[10:-10, 10:-10]


def by_boxes(P, threshold):
    outer, inner = (cv2.boxFilter(P, -1, (n, n), normalize=False) for n in (21, 5))
    return threshold / 416 * (outer - inner) < P


def by_filter(P, threshold):
    return (
        threshold * rank_filter(P, 311, footprint=np.pad(np.zeros((5, 5)), 8, constant_values=1))
        < P
    )


def main():
    cv2.setNumThreads(1)
    rng = np.random.default_rng(0)
    for method, shape, baseline, goal in (
        ("ca", (1024, 512), by_boxes, 1 / 1.5),
        ("os", (256, 256), by_filter, 5),
    ):
        P = rng.exponential(size=shape)
        ours = partial(scan, PowerCFAR(method, pfa=1e-3), P, **WINDOW)
        theirs = partial(baseline, P, ours().threshold)
        np.testing.assert_array_equal(ours().detections[INSIDE], theirs()[INSIDE])
        compare(
            f"{method.upper()}-CFAR, {shape}", lambda ours=ours: ours().detections, theirs, goal, 15
        )
