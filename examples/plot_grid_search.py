"""
Grid-searching a threshold
==========================

In spiky clutter the Gaussian threshold gives too many false alarms. With labelled data, search for
the nominal rate that keeps the measured one under 1%.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV, TunedThresholdClassifierCV

from skdetect import GLRT, Scenario
from skdetect.datasets import make_detection
from skdetect.metrics import measured_pd, measured_pfa, neyman_pearson_scorer

scene = Scenario(8, interference_rank=2, texture="t", texture_shape=5)
X, y = make_detection(40_000, scenario=scene, sinr_db=10, random_state=0)
detector = GLRT(scene.signal_subspace, scene.interference_subspace, pfa=0.01, response="margin")

# %%
# AUC is the same at every threshold, so it cannot choose one. The Neyman-Pearson score can. Its
# ``confidence`` leaves a margin for the sampling error of the measured rate.
scorer = neyman_pearson_scorer(pfa=0.01, confidence=0.9)
scoring = {
    "Neyman-Pearson score": scorer,
    "AUC": "roc_auc",
    "measured Pfa": make_scorer(lambda y, called: measured_pfa(y, called).value),
}
grid = {"pfa": np.geomspace(1e-6, 1e-1, 16)}
search = GridSearchCV(detector, grid, scoring=scoring, refit="Neyman-Pearson score").fit(X, y)
tuned = TunedThresholdClassifierCV(detector, scoring=scorer, thresholds=400).fit(X, y)

X_new, y_new = make_detection(100_000, scenario=scene, sinr_db=10, random_state=1)
for name, model in {"as asked": detector.fit(X, y), "grid search": search, "tuned": tuned}.items():
    called = model.predict(X_new)
    pfa, hits = measured_pfa(y_new, called), measured_pd(y_new, called)
    print(f"{name:12} Pfa {pfa.value:.4f} ({pfa.low:.4f} to {pfa.high:.4f}), Pd {hits.value:.3f}")

results = pd.DataFrame(
    {name: search.cv_results_[f"mean_test_{name}"] for name in scoring}, grid["pfa"]
)
ax = results.plot(logx=True, marker=".", xlabel="Nominal Pfa", grid=True)
ax.axvline(search.best_params_["pfa"], color="k", linestyle=":", label="chosen")
ax.legend()
plt.show()
