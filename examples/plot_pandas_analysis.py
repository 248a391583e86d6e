"""
A trade study in pandas
=======================

The tables are tidy, so a study over the number of secondary snapshots is a ``concat`` and a
``pivot``.
"""

import matplotlib.pyplot as plt
import pandas as pd

from skdetect import ACE, GLRT, DetectorComparison, EnergyDetector, Scenario, TwoStepGLRT
from skdetect.plotting import RocDisplay
from skdetect.theory import known_covariance

scene = Scenario(8, interference_rank=2)
subspaces = {
    "signal_subspace": scene.signal_subspace,
    "interference_subspace": scene.interference_subspace,
}
comparison = DetectorComparison([GLRT(), TwoStepGLRT(), ACE(), EnergyDetector()], pfa=1e-4)
secondary = pd.DataFrame(scene.sample_secondary(128, random_state=0)).add_prefix("antenna_")

study = pd.concat(
    comparison.fit(secondary.head(K), **subspaces).required_sinr(0.9, swerling=[0, 1]).assign(K=K)
    for K in (10, 12, 16, 24, 32, 64, 128)
)
needed = study.pivot(index="K", columns=["swerling", "detector"], values="sinr_db")
print(needed.sort_index(axis="columns").round(1).to_string())

# %%
# Knowing the covariance is the limit. How many snapshots bring the GLRT within 1 dB of it?
limit = known_covariance(signal_rank=1).required_sinr(0.9, pfa=1e-4)
print("K for a loss of 1 dB:", GLRT().required_secondary(8, 1, 2, sinr_db=limit + 1, pd=0.9))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
needed[0].plot(ax=left, logx=True, marker=".", ylabel="SINR for Pd 0.9 (dB)", title="Pfa 1e-4")
left.axhline(limit, color="k", linestyle=":", label="known covariance")
left.legend()
RocDisplay.from_estimator(comparison.fit(secondary.head(16), **subspaces), sinr_db=12, ax=right)
right.set_title("K = 16, SINR 12 dB")
plt.show()
