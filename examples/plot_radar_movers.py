"""
Two movers and an interferer in a measured radar frame
======================================================

The frame is from PreSense's OpenRadar project: 77 GHz, eight virtual antennas, and two objects at
one range that move in opposite directions.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skdetect import GLRT, TwoStepGLRT
from skdetect.datasets import fetch_openradar
from skdetect.steering import ula_steering

radar = fetch_openradar()

# %%
# Train on 32 quiet cells, and sweep the look direction over each mover's cell.
angles = np.arange(-60, 61)
detectors = [GLRT(ula_steering(8, angle), pfa=1e-6).fit(radar.quiet[:32]) for angle in angles]
snapshots = radar.cube[tuple(radar.movers.T)]
statistics = np.array([detector.statistic(snapshots) for detector in detectors])
ax = plt.subplots(layout="constrained")[1]
for (row, column), curve in zip(radar.movers, statistics.T, strict=True):
    label = f"range bin {row}, Doppler bin {column - 64:+d}"
    print(f"{label}: GLRT {curve.max():.1f} at {angles[curve.argmax()]:+d} degrees")
    ax.semilogy(angles, curve, label=label)
ax.axhline(detectors[0].threshold_, color="k", linestyle=":", label="threshold, Pfa 1e-6")
ax.set(xlabel="Look direction (degrees)", ylabel="GLRT", ylim=(1e-3, 1e3), title="Both movers")
ax.legend()

# %%
# Add the first mover's measured signature to quiet cells, 30 dB above one channel's noise, and look
# 9 degrees beside it. Pfa is an average over training sets, so each round draws a new one.
rng = np.random.default_rng(0)
signature = snapshots[0] / np.linalg.norm(snapshots[0])
power = 1000 * np.mean(np.abs(radar.quiet) ** 2)
rounds = []
for _ in range(300):
    secondary, X = np.split(rng.permutation(radar.quiet), [16])
    X = X + rng.normal(scale=np.sqrt(power / 2), size=(len(X), 2)).view(complex) * signature
    for detector in (TwoStepGLRT(pfa=0.01), GLRT(pfa=0.01)):
        for label, J in (("without J", None), ("with J", signature)):
            detector.fit(secondary, signal_subspace=ula_steering(8, -2), interference_subspace=J)
            rounds.append((type(detector).__name__, label, detector.predict(X).mean()))
rates = pd.DataFrame(rounds, columns=["detector", "subspace", "pfa"])
rates = rates.pivot_table("pfa", "detector", "subspace")
print(f"\nMeasured false-alarm rate, for 0.01 asked:\n{rates.round(3)}")

ax = rates.plot.bar(logy=True, rot=0, ylim=(1e-3, 10), xlabel="", ylabel="False-alarm rate")
ax.axhline(0.01, color="k", linestyle=":", label="asked for")
ax.set_title("An interferer beside the beam")
ax.legend(ncols=3, loc="upper center")
plt.show()
