"""
Quick start, and the paper's figures
====================================

Find targets under clutter and four jammers, compare the detectors, and draw the four figures of
De Maio and Orlando's paper from the exact laws.
"""

import matplotlib.pyplot as plt
import numpy as np

from skdetect import GLRT, LMPID, MPID, DetectorComparison, Scenario, TwoStepGLRT
from skdetect.plotting import PdDisplay

# %%
# Clutter and jamming are each 30 dB above the noise, and three of 500 cells hold a target. The
# detector learns the clutter from 16 target-free snapshots.
scene = Scenario(n_channels=8, signal_rank=2, interference_rank=4)
H, J = scene.signal_subspace, scene.interference_subspace
targets = [70, 222, 410]
X = scene.sample_h0(500, random_state=1)
X[targets] += scene.sample_signal(3, sinr_db=18, random_state=2)

secondary = scene.sample_secondary(16, random_state=0)
detector = GLRT(pfa=1e-4).fit(secondary, signal_subspace=H, interference_subspace=J)
print(f"Targets are in cells  {targets}")
print(f"The GLRT finds cells  {np.flatnonzero(detector.predict(X)).tolist()}")
print(f"Its exact threshold for Pfa 1e-4 is {detector.threshold_:.4f}\n")

# %%
# The SINR that each detector needs, and its loss against the MPID, which bounds them all.
comparison = DetectorComparison([MPID(), GLRT(), TwoStepGLRT(), LMPID()], pfa=1e-4)
comparison.fit(secondary, signal_subspace=H, interference_subspace=J)
print(comparison.required_sinr(pd=0.9).round({"sinr_db": 3, "loss_db": 3}).to_string(index=False))

# %%
# The curves depend only on the sizes, and none of them is simulated.
figure, axes = plt.subplots(2, 2, figsize=(9, 7), layout="constrained")
for ax, (K, r, t) in zip(axes.flat, [(12, 2, 4), (12, 4, 2), (16, 2, 4), (16, 4, 2)], strict=True):
    scene = Scenario(n_channels=8, signal_rank=r, interference_rank=t)
    comparison.fit(
        scene.sample_secondary(K, random_state=0),
        signal_subspace=scene.signal_subspace,
        interference_subspace=scene.interference_subspace,
    )
    PdDisplay.from_estimator(comparison, np.linspace(0, 25, 51), ax=ax)
    ax.set_title(f"N = 8, K = {K}, r = {r}, t = {t}, Pfa = 1e-4")
figure.savefig("paper_figures.png", dpi=130)
print("\nSaved paper_figures.png")
