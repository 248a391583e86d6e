"""
Space-time processing in airborne clutter
=========================================

With 14 elements and 16 pulses a snapshot has 224 channels, and 100 range cells are too few for
their sample covariance. Diagonal loading keeps the full dimension, but has no exact threshold.
Reducing the dimension by Doppler filters keeps it: the factored method adapts the 14 elements
behind one filter, and the three-bin method the 42 channels behind three adjacent ones.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.signal.windows import chebwin

from skdetect import GLRT, BinwiseDetector
from skdetect.covariance import DiagonalLoading
from skdetect.steering import doppler_steering, space_time_steering

ELEMENTS, PULSES, K, PFA, SNR_DB = 14, 16, 100, 0.01, 13
rng = np.random.default_rng(0)
dopplers = np.arange(-8, 8) / PULSES
targets = space_time_steering(ELEMENTS, PULSES, 0, dopplers).T / np.sqrt(ELEMENTS * PULSES)


def clutter(cnr_db, spread):
    """Return a function that draws unit noise plus the clutter of a side-looking array.

    Each patch's Doppler follows its angle, and wind spreads it by ``spread`` cycles per pulse.
    """
    angles = np.linspace(-90, 90, 181)
    patches = space_time_steering(ELEMENTS, PULSES, angles, np.sin(np.deg2rad(angles)) / 2)
    pulse = np.repeat(np.arange(PULSES), ELEMENTS)
    taper = np.exp(-2 * (np.pi * spread * (pulse[:, None] - pulse)) ** 2)
    covariance = 10 ** (cnr_db / 10) * taper * (patches @ patches.conj().T) / len(angles)
    colour = np.linalg.cholesky(covariance + np.eye(len(pulse))).T / np.sqrt(2)
    return lambda count: rng.normal(size=(count, 2 * len(pulse))).view(complex) @ colour


def behind_filters(offsets, taper):
    """Return the map from snapshots to (samples, Doppler bins, reduced channels)."""
    centres = dopplers[:, None] + np.array(offsets) / PULSES
    filters = taper * doppler_steering(PULSES, centres.ravel()).T.conj()
    return lambda X: (filters @ X.reshape(-1, PULSES, ELEMENTS)).reshape(len(X), len(dopplers), -1)


# %%
# In a reduction each Doppler bin has its own covariance and its own signal. The full dimension is
# one bin, with a bank of Dopplers.
LOADED = "full dimension, loaded"
loaded = GLRT(covariance=DiagonalLoading(3.0, relative=False))
methods = {LOADED: (lambda X: X[:, None], BinwiseDetector(loaded, bank=targets))}
for name, reduce in (
    ("factored", behind_filters([0], chebwin(PULSES, 60))),
    ("three-bin", behind_filters([-1, 0, 1], 1.0)),
):
    signals = np.einsum("bbn->bn", reduce(targets))
    methods[name] = reduce, BinwiseDetector(GLRT(signals, pfa=PFA))


def simulate(draw, rounds=10):
    """Return each method's statistics without and with a target, over many training sets."""
    found = {name: ([], []) for name in methods}
    for _ in range(rounds):
        secondary, quiet = draw(K), draw(200)
        echoes = quiet[:20, None] + 10 ** (SNR_DB / 20) * targets
        for name, (reduce, detector) in methods.items():
            detector.fit(reduce(secondary))
            found[name][0].append(detector.statistic(reduce(quiet)).reshape(-1, PULSES))
            each = detector.statistic(reduce(echoes.reshape(-1, ELEMENTS * PULSES)))
            found[name][1].append(np.einsum("kbb->kb", each.reshape(-1, PULSES, PULSES)))
    return {name: [np.concatenate(each) for each in pair] for name, pair in found.items()}


# %%
# The loaded threshold has to be simulated, for one kind of clutter. The others follow from the
# sizes. Then the clutter grows by 15 dB, and the wind rises.
calm, windy = clutter(35, 0.0), clutter(50, 0.02)
thresholds = {LOADED: np.quantile(simulate(calm)[LOADED][0], 1 - PFA, axis=0)}
thresholds |= {name: methods[name][1].threshold_ for name in ("factored", "three-bin")}
results = {"calm": simulate(calm), "windy": simulate(windy)}
rates = pd.DataFrame(
    {
        name: {scene: np.mean(each[name][0] > threshold) for scene, each in results.items()}
        for name, threshold in thresholds.items()
    }
)
print(f"Measured false-alarm rate, for {PFA} asked:\n{rates.round(4)}")

left, right = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")[1]
for name, threshold in thresholds.items():
    left.plot(dopplers, np.mean(results["calm"][name][1] > threshold, axis=0), "o-", label=name)
left.set(xlabel="Doppler (cycles per pulse)", ylabel="Pd", ylim=(0, 1.02))
left.set_title(f"Calm clutter, SNR {SNR_DB} dB after integration")
rates.plot.bar(ax=right, logy=True, rot=0, ylim=(1e-3, 1), ylabel="False-alarm rate")
right.axhline(PFA, color="k", linestyle=":", label="asked for")
right.set_title("The same thresholds in other clutter")
right.legend(loc="upper left")
plt.show()
