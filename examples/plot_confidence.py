"""
A promise for the detector that you fitted
==========================================

``pfa`` is an average over training sets, so a detector that is fitted once has a rate of its own.
With ``confidence=0.95``, that rate is at most ``pfa`` for 95% of training sets.
"""

import matplotlib.pyplot as plt
import numpy as np

from skdetect import AMF, Scenario

scene, K, pfa = Scenario(n_channels=8), 40, 1e-4
plain = AMF(scene.signal_subspace, pfa=pfa)
sure = AMF(scene.signal_subspace, pfa=pfa, confidence=0.95)

# %%
# This detector is one filter, so the true covariance gives each fit's own rate exactly.
powers = []
for seed in range(400):
    weights = plain.fit(scene.sample_secondary(K, random_state=seed)).whitener_[:, -1]
    powers.append((weights @ scene.covariance @ weights.conj()).real)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
sinr_db = np.linspace(8, 18, 41)
for label, detector in (("pfa on average", plain), ("confidence=0.95", sure)):
    performance = detector.performance(8, K)
    rates = np.sort(np.exp(-performance.threshold() / np.array(powers)))
    print(
        f"{label}: {np.mean(rates > pfa):.1%} of fits are above pfa; "
        f"Pd 0.9 needs {performance.required_sinr(0.9):.2f} dB"
    )
    left.semilogx(rates, np.linspace(0, 1, len(rates)), label=label)
    left.plot(performance.pfa_quantile([0.5, 0.95]), [0.5, 0.95], "k.")
    right.plot(sinr_db, performance.pd(sinr_db), label=label)

left.axvline(pfa, color="grey", linestyle=":")
left.set(xlabel="A fit's own Pfa", ylabel="Share of fits below", xlim=(1e-8, 1e-2))
left.set_title("400 fits, and pfa_quantile (dots)")
right.set(xlabel="SINR (dB)", ylabel="Pd", title="What it costs")
right.legend()
plt.show()
