"""True over nominal Pfa of the simulated thresholds, by a longer, independent simulation."""

from time import perf_counter

import numpy as np

from skdetect import MPID

from ..oracle import simulated_pfa
from ..support import make
from ..test_learning import CLASSIFIERS, learned, rate_on_the_law

PFA = np.array([1e-2, 1e-4, 1e-6])


def covariance_models():
    rng = np.random.default_rng(0)
    print(f"N=8, K=16, rank one: true / nominal Pfa at {PFA}, then the stated standard errors")
    for name, model in [*((n, "persymmetric") for n in ("GLRT", "AMF", "ACE")), ("ACE", "tyler")]:
        start = perf_counter()
        performance = make(name, covariance=model).performance(8, 16, 1)
        taken = perf_counter() - start
        true, error = simulated_pfa(rng, name, model, performance.threshold(PFA), 200_000, turns=8)
        ratios = "  ".join(
            f"{a:.3f} +- {b:.3f}" for a, b in zip(true / PFA, error / PFA, strict=True)
        )
        stated = np.round(performance.pfa_std_error(PFA) / PFA, 4)
        print(f"{name:5}{model:13} calibrated in {taken:.1f} s: {ratios}  {stated}", flush=True)


def learned_detectors():
    bound, offsets, draws = MPID().performance(8, 12, 2, 4).required_sinr(0.9), [0, 0.3], 2 * 10**7
    print("LearnedDetector in the paper's first figure, on draws from the exact law")
    for name, classifier in CLASSIFIERS.items():
        fitted = learned(classifier)
        rates = [rate_on_the_law(fitted, 2 * 10**6, sinr_db=bound + each) for each in offsets]
        pfa, loss = rate_on_the_law(fitted, draws), np.interp(0.9, rates, offsets)
        ratio = f"{pfa / 1e-4:.3f} +- {np.sqrt(pfa / draws) / 1e-4:.3f}"
        print(f"{name:10} true / nominal Pfa {ratio}, {loss:.2f} dB from the MPID", flush=True)


def main():
    covariance_models()
    learned_detectors()
