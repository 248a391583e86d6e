"""
Robust or selective?
====================

A signal that is off the assumed subspace keeps a share ``cos2`` of its energy there. A robust
detector still finds it; a selective one rejects it, as it should a sidelobe.
"""

import matplotlib.pyplot as plt
import numpy as np

from skdetect import ABORT, ACE, GLRT, WABORT, InvariantDetector, Rao, Scenario, TwoStepGLRT
from skdetect.plotting import MismatchDisplay
from skdetect.steering import ula_steering
from skdetect.theory import signal_match

detectors = {
    type(each).__name__: each for each in (TwoStepGLRT(), GLRT(), ABORT(), ACE(), WABORT(), Rao())
}
performances = {name: each.performance(8, 32, signal_rank=1) for name, each in detectors.items()}

figure, axes = plt.subplots(2, 3, figsize=(10, 6), sharex=True, sharey=True, layout="constrained")
for ax, (name, performance) in zip(axes.flat, performances.items(), strict=True):
    MismatchDisplay.from_estimator(performance, ax=ax)
    ax.set_title(name)
    ax.label_outer()
figure.suptitle("N = 8, K = 32, Pfa 1e-4")

# %%
# Where does an actual signal lie on those maps? Take one that is 4 degrees off the beam. A
# statistic of your own gets the same exact treatment from one line.
signal, beam = 30 * ula_steering(8, 34), ula_steering(8, 30)
sinr_db, cos2 = signal_match(signal, Scenario(8).covariance, signal_subspace=beam)
print(f"SINR {sinr_db:.1f} dB, cos2 {cos2:.2f}")
mine = InvariantDetector(lambda m1, m2: m1 / np.exp(m2))
for name, performance in (performances | {"m1 / exp(m2)": mine.performance(8, 32, 1)}).items():
    print(f"{name:14}Pd {performance.pd(sinr_db, cos2=cos2):.3f}")
plt.show()
