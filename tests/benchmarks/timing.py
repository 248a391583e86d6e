from time import perf_counter

import numpy as np


def seconds(work):
    start = perf_counter()
    work()
    return perf_counter() - start


def compare(label, ours, baseline, goal, repeats=7):
    """Time both in turn, and print how many times faster ours is: the median over the pairs."""
    pairs = np.array([(seconds(ours), seconds(baseline)) for _ in range(repeats)])
    (mine, theirs), ratios = 1e3 * np.median(pairs, axis=0), pairs[:, 1] / pairs[:, 0]
    ratio, spread = np.median(ratios), f"({ratios.min():.3g} to {ratios.max():.3g})"
    verdict = "" if goal is None else f"goal {goal:.3g}: {'met' if ratio >= goal else 'MISSED'}"
    print(f"{label:48}{mine:8.1f} ms{theirs:9.1f} ms{ratio:8.2f}x {spread:18}{verdict}", flush=True)
