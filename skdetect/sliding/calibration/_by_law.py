"""A cell's threshold from the detector's null law."""

import numpy as np

from ..._core import spread
from ..._survey import findings
from ..._typing import Array
from ..._warn import warn
from ...exceptions import CalibrationWarning
from ...theory import BankNull, bank_table, look_bank_table
from ..censoring import find_oversized, warn_of_oversized
from ..cube import Cube, run_on
from ..engine import Run, ScanPlan
from ._bulk import judge_bulk
from ._calibration import Calibration

# A bank's overlap varies by some percent between training sets, so 64 bring its mean within one.
# Fewer are taken where they would hold over 64 MB.
_TRAINING_SETS, _MOST_VALUES = 64, 2**22


def by_law(
    plan: ScanPlan,
    cube: Cube,
    free: Array | None,
    request: tuple[float, float | None],
    n_jobs: int | None,
) -> Calibration:
    """Calibrate by the detector's law, for the ``request`` of a Pfa or a threshold.

    What a bank adds is simulated on the windows in the middle of the cube. That part is then
    scanned, to see whether its ``free`` cells follow the law.
    """
    law = plan.null
    if not law.known and request[1] is None:
        raise ValueError(
            "A loaded, shrunk or custom covariance is not CFAR, so no law gives its threshold. Use "
            "calibration='held-out'."
        )
    evidence = cube.box(plan.spans).evidence_for(plan)
    faults, run, table = findings("scan", evidence), run_on(plan, evidence), None
    if plan.members == 1 or not law.known:
        cell = member = law.at(*request)
    else:
        banks, signal = _whitened_banks(run), plan.problem.signal
        several = signal.n_looks > 1
        table = look_bank_table(law, banks) if several else bank_table(law, banks, signal.signed)
        cell, member = (law := BankNull(law, table)).points(*request)
    best = run.scores(n_jobs)[..., 0]
    known = True if free is None else np.asarray(free[cube.middle(plan.spans)])
    verdict = judge_bulk(run, np.where(known, best, np.nan), law, cell.pfa)
    # What the survey found may be why the law is off, so the two make one warning.
    causes = [text for fault, text in faults.items() if fault.category is CalibrationWarning]
    for fault, text in faults.items():
        if not verdict or text not in causes:
            warn(text, fault.category)
    if verdict:
        warn(" ".join([*causes, verdict]), CalibrationWarning)
    extent = find_oversized(run, best > cell.threshold, best.shape == cube.shape[:-1])
    warn_of_oversized([extent], plan.spans, cube.shape)
    rate = member.pfa, member.pfa_std_error
    return Calibration(cell.threshold, cell.pfa, cell.pfa_std_error, cell.method, rate, table)


def _whitened_banks(run: Run) -> Array:
    """Return the bank as the windows of some cells from all over the run whiten it."""
    plan, sizes, whitening = run.plan, run.plan.problem.sizes, run.sketch.whitening
    sound = np.flatnonzero(run.sound)
    values = sizes.n_channels * (sizes.n_secondary + plan.members * sizes.signal_rank)
    cells = sound[spread(len(sound), min(_TRAINING_SETS, max(_MOST_VALUES // values, 2)))]
    # The order of a window's cells sets the signs of its whitened channels, and so the draws.
    sets = (run.snapshots.read(np.sort(windows[:, :-1])) for windows in run.windows(cells))
    banks = [
        bank
        for Z in sets
        for bank in np.asarray(whitening.train(Z).signals)
        if np.isfinite(bank).all()
    ]
    if not banks:
        raise ValueError(
            "No cell in the middle of X has enough sound cells around it to train on, so the bank "
            "cannot be calibrated. Fit on a part of X that has data."
        )
    return np.array(banks)
