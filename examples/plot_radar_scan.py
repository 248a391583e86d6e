"""
Objects in a measured radar frame
=================================

The frame is from PreSense's OpenRadar project: 77 GHz, and eight virtual antennas. Its two
strongest objects lie at one range and move in opposite directions; zero Doppler is bin 64. The
detector finds by itself that the Hann window correlates adjacent range bins, and steps over them.
"""

import matplotlib.pyplot as plt
import pandas as pd

from skdetect import GLRT, SlidingDetector
from skdetect.datasets import fetch_openradar
from skdetect.plotting import DetectionMapDisplay
from skdetect.steering import ula_steering

cube = fetch_openradar().cube  # range, Doppler, antenna
angles = pd.Index(range(-60, 61, 2), name="angle")
beams = pd.DataFrame(ula_steering(8, angles).T, index=angles)
radar = SlidingDetector(GLRT(pfa=1e-6), bank=beams).fit(cube)
print(radar.objects(cube)[["axis_0", "axis_1", "angle_fine", "sinr_db", "n_cells"]].round(1))
display = DetectionMapDisplay.from_estimator(radar, cube, cmap="Greys", vmax=30)
display.ax_.set(xlabel="Doppler bin", ylabel="Range bin")
plt.show()
