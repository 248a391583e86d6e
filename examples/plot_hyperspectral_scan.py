"""
Scanning a hyperspectral image
==============================

Real data with an unknown mean, in a crop of the MUUFL Gulfport scene. The data and the truth are
that data set's authors'. The signature is pixel (5, 3) itself, so only the other two targets test
the detector.
"""

import matplotlib.pyplot as plt
import numpy as np

from skdetect import ACE, scan
from skdetect.datasets import fetch_muufl
from skdetect.plotting import DetectionMapDisplay

scene = fetch_muufl()

# %%
# A target replaces the background, so what it adds is its spectrum less the mean. Each pixel trains
# on a ring of its neighbours. ``scan`` warns that they are slightly correlated. ``step="auto"``
# would cure that, but in so small a crop its wider ring takes in the first target and misses the
# second.
signature = scene.signature - scene.cube.mean(axis=(0, 1))
detector = ACE(signature, pfa=1e-12, assume_centered=False)
result = scan(detector, scene.cube, training=6, guard=2, axis=(0, 1))
print(result, result.to_frame(peaks=True), sep="\n")
print("Truth:", np.argwhere(scene.truth).tolist())

# %%
# Each peak is a pixel away from the truth. Vegetation is far from Gaussian, so these p-values rank
# the pixels and do not give a false-alarm rate; the calibration example measures by how much.
display = DetectionMapDisplay.from_result(result, aspect="equal", vmax=30)
display.ax_.plot(*np.nonzero(scene.truth)[::-1], "wx", label="truth")
display.ax_.legend(facecolor="0.6")
plt.show()
