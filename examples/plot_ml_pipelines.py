"""
Beside ML detectors, before and after the interference changes
==============================================================

Gradient boosting and an isolation forest learn from raw samples, and are calibrated to the same
false-alarm rate as the GLRT. That calibration lasts only as long as the interference does.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier, IsolationForest
from sklearn.pipeline import make_pipeline

from skdetect import GLRT, ComplexToReal, DetectorComparison, LearnedDetector, Scenario
from skdetect.datasets import make_detection
from skdetect.plotting import PdDisplay

before = Scenario(8, interference_rank=2, cnr_db=10, inr_db=10)
after = Scenario(8, interference_rank=2, cnr_db=10, inr_db=25)
subspaces = {
    "signal_subspace": before.signal_subspace,
    "interference_subspace": before.interference_subspace,
}

# %%
# ``DetectorComparison`` wraps the pipelines in ``PfaCalibrated``. They learn from 40,000 labelled
# rows; the invariant detectors get 32 target-free ones.
boosting = HistGradientBoostingClassifier(random_state=0)
comparison = DetectorComparison(
    [
        GLRT(),
        ("Boosting on the invariant", LearnedDetector(boosting, random_state=0)),
        ("Boosting on raw samples", make_pipeline(ComplexToReal(), boosting)),
        ("Isolation forest", make_pipeline(ComplexToReal(), IsolationForest(random_state=0))),
    ],
    pfa=0.01,
    n_secondary=32,
    n_trials=4000,
    random_state=0,
)
comparison.fit(*make_detection(40_000, scenario=before, sinr_db=15, random_state=0), **subspaces)

# %%
# At their fitted thresholds. The invariant detectors' rate belongs to this one training set and
# scatters around 0.01, but a jammer 15 dB stronger does not move it.
scenes = {"as trained": before, "jammer 15 dB stronger": after}
summary = pd.concat(
    comparison.summary(*make_detection(40_000, scenario=scene, random_state=1)).assign(scene=name)
    for name, scene in scenes.items()
)
print(summary.pivot(index="detector", columns="scene", values=["pfa", "pd"]).round(3).to_string())

# %%
# For curves at equal Pfa, the raw-sample detectors get a new threshold in each scene.
figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, (name, scene) in zip(axes, scenes.items(), strict=True):
    PdDisplay.from_estimator(comparison, np.arange(0, 31, 2), scenario=scene, ax=ax)
    ax.set_title(f"Pfa 0.01, {name}")
    ax.get_legend().remove()
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4)
plt.show()
