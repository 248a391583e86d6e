"""
Does Pfa hold on my data?
=========================

``check_calibration`` refits a detector on many splits of target-free data. Here it runs on two
kinds of simulated heavy-tailed clutter, and on two measured scenes.
"""

import warnings

import matplotlib.pyplot as plt
import pandas as pd
from scipy.ndimage import binary_dilation

from skdetect import ACE, GLRT, Scenario, TwoStepGLRT, check_calibration
from skdetect.datasets import fetch_muufl, fetch_openradar
from skdetect.exceptions import CalibrationWarning
from skdetect.plotting import PfaCalibrationDisplay
from skdetect.steering import ula_steering

beam = {"signal_subspace": ula_steering(8, 0)}
spiky = Scenario(texture="k", texture_shape=0.5).sample_secondary(50_000, random_state=0)
student = Scenario(texture="t", texture_shape=4).sample_secondary(50_000, random_state=0)
muufl = fetch_muufl()
background = muufl.cube[~binary_dilation(muufl.truth, iterations=4)][:, ::4]  # every fourth band
background = pd.DataFrame(background).drop_duplicates().to_numpy()  # some pixels repeat
spectrum = {
    "signal_subspace": muufl.signature[::4] - background.mean(axis=0),
    "assume_centered": False,
}
data = {
    "K clutter, shape 0.5": (spiky, beam),
    "Student-t clutter, 4 degrees of freedom": (student, beam),
    "OpenRadar, quiet cells": (fetch_openradar().quiet, beam),
    "MUUFL, background": (background, spectrum),
}
detectors = {
    "TwoStepGLRT": TwoStepGLRT(),
    "GLRT": GLRT(),
    "ACE": ACE(),
    "ACE, Tyler": ACE(covariance="tyler"),
}

# %%
# K is twice the number of channels. The warnings say what the reports say, so they are silenced.
warnings.simplefilter("ignore", CalibrationWarning)
figure, axes = plt.subplots(2, 2, figsize=(9, 7), layout="constrained")
for ax, (title, (X, params)) in zip(axes.flat, data.items(), strict=True):
    reports = {
        name: check_calibration(detector.set_params(**params), X, random_state=0)
        for name, detector in detectors.items()
    }
    table = pd.concat(report.table.assign(detector=name) for name, report in reports.items())
    print(f"\n{title}: {', '.join(reports['GLRT'].causes) or 'fits the model'}")
    print(table.query("nominal_pfa == 0.01").round(4).to_string(index=False))
    PfaCalibrationDisplay(table).plot(ax).ax_.set_title(title)
plt.show()
