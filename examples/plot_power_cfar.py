"""
When power alone is enough
==========================

CA-CFAR on the summed power of eight channels, against the GLRT, each with 16 training cells and at
one false-alarm rate. In white noise it wins, because it has one number to learn and the GLRT a
whole covariance. Anything that is strong and has a direction blinds it.
"""

import matplotlib.pyplot as plt
import numpy as np

from skdetect import GLRT, DetectorComparison, PowerCFAR, Scenario
from skdetect.plotting import PdDisplay
from skdetect.steering import ula_steering

look, aside = ula_steering(8, 20), ula_steering(8, -25)
white = {"signal_subspace": look, "cnr_db": -np.inf}
jammed = np.eye(8) + 100 * np.outer(aside, aside.conj())
scenes = {
    "White noise": Scenario(**white),
    "Clutter at 20 dB": Scenario(signal_subspace=look, cnr_db=20, correlation=0.99),
    "A jammer at 20 dB": Scenario(signal_subspace=look, covariance=jammed),
    "A neighbour in the cell, at 30 dB": Scenario(interference_subspace=aside, **white),
}

# %%
# Outside white noise, CA-CFAR's own threshold does not hold. The comparison simulates one that does.
quiet = scenes["White noise"].sample_secondary(16, random_state=0)
figure, axes = plt.subplots(2, 2, sharex=True, sharey=True, layout="constrained")
for ax, (title, scene) in zip(axes.flat, scenes.items(), strict=True):
    glrt = GLRT(look, scene.interference_subspace)
    comparison = DetectorComparison([PowerCFAR(), glrt], pfa=1e-3, n_trials=2000, random_state=0)
    PdDisplay.from_estimator(comparison.fit(quiet), range(0, 45), scenario=scene, ax=ax)
    ax.set(title=title, ylabel="Pd")
    ax.label_outer()
plt.show()
