"""
A target spread over several cells
==================================

Finer range resolution divides a target's energy among cells. The single-cell GLRT sees one share,
and ``MultiLookGLRT`` collects them all, with the same threshold for any clutter.
"""

import matplotlib.pyplot as plt
import numpy as np

from skdetect import GLRT, DetectorComparison, MultiLookGLRT, Scenario

K, PFA, SINR_DB = 32, 1e-4, np.arange(8, 26, 0.5)
_, axes = plt.subplots(1, 3, figsize=(10, 3.6), sharey=True, layout="constrained")
rng = np.random.default_rng(0)

for P, ax in zip((2, 4, 8), axes, strict=True):
    scene = Scenario(8, interference_rank=2, n_looks=P)
    H, J = scene.signal_subspace, scene.interference_subspace
    detectors = [("all cells", MultiLookGLRT(H, J, n_looks=P)), ("one cell", GLRT(H, J))]
    comparison = DetectorComparison(detectors, pfa=PFA, scenario=scene)
    comparison.fit(scene.sample_secondary(K, random_state=rng))
    for name, curve in comparison.pd_vs_sinr(SINR_DB).groupby("detector"):
        ax.plot(curve.sinr_db, curve.pd, label=name)
    together, alone = comparison.required_sinr(pd=0.9).sinr_db

    # A scan tries every cell, each at 1 / P of the rate. This curve is simulated.
    single, hits = GLRT(H, J, pfa=PFA / P), []
    for _ in range(100):
        single.fit(scene.sample_secondary(K, random_state=rng))
        X = scene.sample_h1((20, len(SINR_DB)), SINR_DB, random_state=rng)
        hits.append(single.predict(X.reshape(-1, 8)).reshape(X.shape[:-1]).any(axis=-1))
    pd = np.mean(hits, axis=(0, 1))
    ax.plot(SINR_DB, pd, "--", label="best cell")
    best = np.interp(0.9, np.maximum.accumulate(pd), SINR_DB)

    print(f"{P} cells: {alone - together:.2f} dB over one, {best - together:.1f} over the best")
    ax.set(title=f"{P} cells: {alone - together:.1f} dB over one", xlabel="Total SINR (dB)")
    ax.grid(alpha=0.3)

axes[0].set_ylabel("Pd at Pfa 1e-4")
axes[0].legend()
plt.show()
