"""True over nominal Pfa of the simulated thresholds, by a longer, independent simulation."""

from time import perf_counter

import numpy as np

from ..oracle import simulated_pfa
from ..support import make

PFA = np.array([1e-2, 1e-4, 1e-6])


def main():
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
