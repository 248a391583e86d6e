"""
Three arrivals at an infrasound array
=====================================

The record is from Los Alamos National Laboratory's InfraPy: 20 minutes from four microbarometers.
The noise has another covariance at each frequency, so each bin gets its own detector, and Fisher's
method joins them into one test for each time and bearing.
"""

import matplotlib.pyplot as plt
import numpy as np

from skdetect import ACE, GLRT, BinwiseDetector
from skdetect.datasets import fetch_infrasound
from skdetect.steering import array_steering

record = fetch_infrasound()

# %%
# Frames that do not overlap are nearly independent. A Hann window correlates neighbouring bins, and
# keeping every second one from 1 to 5 Hz removes most of that.
length = 256
frames = record.waveforms[: len(record.waveforms) // length * length].reshape(-1, length, 4)
times = (np.arange(len(frames)) + 0.5) * length / record.sample_rate
hertz = np.fft.rfftfreq(length, 1 / record.sample_rate)
kept = np.flatnonzero((hertz >= 1) & (hertz <= 5))[::2]
X = np.fft.rfft(frames * np.hanning(length)[:, None], axis=1)[:, kept]

bearings = np.arange(-180, 180, 2)
bank = array_steering(record.positions, bearings, wavelength=340 / hertz[kept]).swapaxes(1, 2)

# %%
# Train on the first 200 s, and check the rate on the next 200. The noise's power changes, which the
# GLRT takes for a signal and ACE ignores.
for detector in (GLRT(pfa=0.01), ACE(pfa=0.01)):
    joined = BinwiseDetector(detector, bank=bank, combine="fisher").fit(X[times < 200])
    rate = joined.predict(X[(times > 200) & (times < 400)]).mean()
    print(f"{type(detector).__name__}: false-alarm rate {rate:.3f}, for 0.01 asked")

# %%
# Pfa is for each time and bearing. Mark each frame's best bearing where its p-value is below 1e-6,
# and take marks within a minute and 20 degrees of the one before for one arrival.
p = joined.p_value(X)
hits = np.flatnonzero(p.min(axis=1) < 1e-6)
when, where = times[hits], bearings[p[hits].argmin(axis=1)]
breaks = np.flatnonzero((np.diff(when) > 60) | (np.abs(np.diff(where)) > 20)) + 1

figure, ax = plt.subplots(figsize=(9, 4.5), layout="constrained")
image = ax.pcolormesh(times, bearings, -np.log10(p.T), vmin=0, vmax=10, cmap="Blues")
figure.colorbar(image, label="$-\\log_{10} p$", extend="max")
ax.plot(when, where, ".", color="C1", markersize=3, label="best bearing, $p < 10^{-6}$")
ax.axvspan(0, 200, color="k", alpha=0.08, label="training")
for span, bearing in zip(
    np.split(when, breaks), map(np.median, np.split(where, breaks)), strict=True
):
    print(f"{span[0]:.0f} to {span[-1]:.0f} s: {bearing:+.0f} degrees, {len(span)} frame(s)")
    ax.text(span.mean(), bearing + 18, f"{bearing:+.0f}°", ha="center")
ax.set(xlabel="Time (s)", ylabel="Bearing from north (degrees)", title="ACE, joined over five bins")
ax.legend(loc="upper right")
plt.show()
