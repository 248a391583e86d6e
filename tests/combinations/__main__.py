"""Check any number of drawn combinations: python -m tests.combinations COUNT [FIRST_SEED]

It ends by pooling the rates of the draws that share an option, which shows a far smaller bias
than any one draw can.
"""

import sys
from collections import Counter, defaultdict

import numpy as np
from scipy import stats

from .checks import check
from .draws import draw

count, first, *_ = map(int, [*sys.argv[1:], 0])
outcomes, pooled = Counter(), defaultdict(list)
for d in map(draw, range(first, first + count)):
    print(d.seed, end="\r", file=sys.stderr)
    try:
        ran, rates = check(d)
    except Exception as error:
        outcomes["failed"] += 1
        print(f"{d}\n    {type(error).__name__}: {' '.join(str(error).split())[:300]}", flush=True)
        continue
    outcomes["sound" if ran == d else "refused, and sound once cured"] += 1
    if rates and ran.threshold is None:
        for name in ("wrapper", "detector", "field", *ran.changed()):
            pooled[f"{name}={getattr(ran, name)}"].append(rates[0] / rates[1])
print(dict(outcomes), "\nMeasured over promised rate, where that is not 1 by more than chance:")
groups = {name: ratios for name, ratios in sorted(pooled.items()) if len(ratios) >= 8}
for name, ratios in groups.items():
    # There are dozens of groups, some of few draws. One sound run in a hundred names any of them.
    if stats.ttest_1samp(ratios, 1).pvalue < 0.01 / len(groups):
        print(
            f"    {name}: {np.mean(ratios):.3f} +- {stats.sem(ratios):.3f} in {len(ratios)} draws"
        )
sys.exit(outcomes["failed"] > 0)
