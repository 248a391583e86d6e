"""
Scanning a radar cube
=====================

Every range-Doppler cell of the OpenRadar frame is tested against its own neighbours in range, over
a bank of beams. That gives the range, Doppler and angle of each mover.
"""

import matplotlib.pyplot as plt
import numpy as np

from skdetect import TwoStepGLRT, scan
from skdetect.datasets import fetch_openradar
from skdetect.plotting import DetectionMapDisplay
from skdetect.steering import ula_steering

cube = fetch_openradar().cube
angles = np.arange(-60, 61)

# %%
# The Hann window correlates neighbouring range bins, which ``step="auto"`` measures and steps
# over. The guard keeps each mover out of its own training cells. The two-step GLRT suits strong
# returns whose signature is not quite the ideal one.
bank = ula_steering(8, angles).T
result = scan(TwoStepGLRT(pfa=1e-10), cube, training=12, guard=11, step="auto", bank=bank)
print(result)

# %%
# Each mover is detected over several range and Doppler bins. Its strongest return stands for it.
cells = result.to_frame().rename(columns={"axis_0": "range_bin"})
power = np.sum(np.abs(cube[cells.range_bin, cells.axis_1]) ** 2, axis=-1)
cells = cells.assign(doppler_bin=cells.axis_1 - 64, angle_deg=angles[cells.bank], power=power)
moving = cells[cells.doppler_bin.abs() > 2].sort_values("power", ascending=False)
movers = moving.groupby(moving.doppler_bin > 0).head(1)
print(
    movers[["range_bin", "doppler_bin", "angle_deg", "statistic", "p_value"]].to_string(index=False)
)

display = DetectionMapDisplay.from_result(result, peaks=(0, 1))
display.ax_.set(xlabel="Doppler bin (64 is zero)", ylabel="Range bin")
for mover in movers.itertuples():
    display.ax_.annotate(
        f"{mover.angle_deg:+d}°",
        (mover.axis_1, mover.range_bin),
        (mover.axis_1 + 4 * mover.doppler_bin, mover.range_bin + 20),
        color="white",
        arrowprops={"arrowstyle": "-", "color": "white"},
    )
plt.show()
