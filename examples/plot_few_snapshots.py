"""
As few snapshots as channels
============================

At K = N the sample covariance barely exists. A symmetric array has a persymmetric covariance, which
counts each snapshot twice and stays CFAR. Diagonal loading needs no symmetry, but is not CFAR.
"""

import matplotlib.pyplot as plt
import numpy as np

from skdetect import GLRT, DetectorComparison, Scenario
from skdetect.covariance import DiagonalLoading
from skdetect.plotting import PdDisplay

scene = Scenario(n_channels=8)
detectors = [
    ("sample", GLRT()),
    ("persymmetric", GLRT(covariance="persymmetric")),
    ("loaded", GLRT(covariance=DiagonalLoading(30.0, relative=False))),
]
comparison = DetectorComparison(detectors, pfa=1e-3, scenario=scene, random_state=0)
comparison.fit(scene.sample_secondary(8, random_state=0), signal_subspace=scene.signal_subspace)

# %%
# The loaded detector's threshold is simulated in this very clutter, and would not hold in another.
table = comparison.required_sinr(pd=0.9).set_index("detector")
table["gain_db"] = table.sinr_db["sample"] - table.sinr_db
print(table[["sinr_db", "sinr_db_low", "sinr_db_high", "gain_db", "method"]].round(1))
print(table.attrs)

PdDisplay.from_estimator(comparison, np.arange(5, 56)).ax_.set_title("GLRT, N = K = 8, Pfa 1e-3")
plt.show()
