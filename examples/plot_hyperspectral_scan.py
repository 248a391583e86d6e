"""
Aircraft in a hyperspectral image
=================================

An AVIRIS crop of San Diego airport with all 189 bands, and its truth as the NJCR repository
publishes it. No law fits such a scene, so the threshold comes from the rows that are known to hold
no aircraft. The signature is the aircraft's own mean spectrum, which flatters any detector.
"""

import matplotlib.pyplot as plt
import numpy as np

from skdetect import ACE, SlidingDetector
from skdetect.datasets import fetch_sandiego
from skdetect.plotting import DetectionMapDisplay

scene = fetch_sandiego()
unknown = np.indices(scene.truth.shape)[0] < 50
ace = ACE(scene.signature, signal_model="replacement", pfa=1e-3)
finder = SlidingDetector(ace, axis=(0, 1), calibration="held-out").fit(scene.cube, unknown)
display = DetectionMapDisplay.from_estimator(finder, scene.cube, aspect="equal", cmap="Greys")
print(display.objects_[["axis_0", "axis_1", "sinr_db", "p_value", "n_cells"]])
display.ax_.contour(scene.truth, [0.5], colors="C0", linewidths=1)
plt.show()
