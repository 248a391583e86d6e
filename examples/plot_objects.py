"""
From a cube to a list of objects
================================

Five targets lie under clutter 30 dB above the noise, and a jammer is in every cell. Two share one
cell, and one sits among the training cells of a neighbour that is 30 dB stronger. Nothing is tuned:
the detector is given a false-alarm rate and a bank of beams.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skdetect import GLRT, Scenario, SlidingDetector
from skdetect.plotting import DetectionMapDisplay
from skdetect.steering import ula_steering

jammer = ula_steering(8, 70)
scene = Scenario(8, interference_subspace=jammer, correlation=0.999)
cube = scene.sample_h0((128, 48), random_state=0)  # range, Doppler, antenna
for row, column, angle, amplitude in [
    (30, 10, 21, 160),
    (39, 10, 23, 6),
    (70, 30, -42, 12),
    (70, 30, 35, 6),
    (105, 20, -25, 6),
]:
    cube[row, column] += amplitude * ula_steering(8, angle)

# %%
angles = pd.Index(np.arange(-52, 53, 4), name="angle")
beams = pd.DataFrame(ula_steering(8, angles).T, index=angles)
radar = SlidingDetector(GLRT(interference_subspace=jammer, pfa=1e-6), bank=beams).fit(cube)
print(f"K = {radar.n_secondary_}, which loses {radar.loss_db_:.1f} dB")
print(radar.objects(cube)[["axis_0", "axis_1", "angle_fine", "sinr_db", "p_value"]])

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
power = 10 * np.log10(np.sum(np.abs(cube) ** 2, axis=-1))
figure.colorbar(left.imshow(power, origin="lower", aspect="auto"), label="Power (dB)")
DetectionMapDisplay.from_estimator(radar, cube, ax=right, cmap="Greys", vmax=12)
left.set(title="The cube", xlabel="Doppler bin", ylabel="Range bin")
right.set(title="Its objects, at Pfa 1e-6", xlabel="Doppler bin", ylabel="")
figure.savefig("objects.png", dpi=90)
plt.show()
