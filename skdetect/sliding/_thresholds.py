"""A cell's threshold from the detector's null law, and what its window costs."""

import numpy as np

from .._models import Problem
from .._survey import spread
from .._typing import Array
from ..theory import (
    BankNull,
    ExactNull,
    OperatingPoint,
    RuleRecipe,
    bank_table,
    glrt_rule,
    known_covariance,
)
from ._cube import Cube
from ._plan import ScanPlan
from ._run import Run

_TRAINING_SETS, _MOST_VALUES = 64, 2**22


def by_law(
    plan: ScanPlan, box: Cube, pfa: float, threshold: float | None
) -> tuple[Array | None, OperatingPoint, tuple[float | None, ...], str | None]:
    """Return the bank's table, a member's point, a cell's threshold, rate and error, and how."""
    null = plan.null
    if not null.known and threshold is None:
        raise ValueError(
            "A loaded, shrunk or custom covariance is not CFAR, so no law gives its threshold. Use "
            "calibration='held-out'."
        )
    if plan.members == 1 or not null.known:
        own = null.at(pfa, threshold)
        return None, own, (own.threshold, own.pfa, own.pfa_std_error), own.method
    bank = BankNull(null, bank_table(null, _whitened_banks(plan, box), plan.problem.signed))
    own = null.at(bank.member_pfa(pfa), threshold)
    assert own.pfa is not None
    assert own.pfa_std_error is not None
    rate = float(bank.of_member(np.array(own.pfa)))
    rate = pfa if abs(rate - pfa) < 1e-9 * pfa else rate
    error = rate * np.hypot(bank.relative_error(own.pfa), own.pfa_std_error / max(own.pfa, 1e-300))
    method = "simulation" if threshold is None else own.method
    return bank.table, own, (own.threshold, rate, float(error)), method


def _whitened_banks(plan: ScanPlan, box: Cube) -> Array:
    """Return the bank as the windows of some cells from all over the box whiten it."""
    sizes = plan.problem.sizes
    evidence = box.evidence(sizes.field, plan.spans).given(plan.problem)
    run, whitening = Run(plan, evidence), evidence.whitening
    sound = np.flatnonzero(run.sound)
    values = sizes.n_channels * (sizes.n_secondary + plan.members * sizes.signal_rank)
    cells = sound[spread(len(sound), min(_TRAINING_SETS, max(_MOST_VALUES // values, 2)))]
    banks = [
        bank
        for windows in run.windows(cells)
        for bank in whitening.whiten_signals(whitening.train(run.snapshots.read(windows[:, :-1])))
        if np.isfinite(bank).all()
    ]
    if not banks:
        raise ValueError(
            "No cell in the middle of X has enough sound cells around it to train on, so the bank "
            "cannot be calibrated. Fit on a part of X that has data."
        )
    return np.array(banks)


def loss_db(problem: Problem, pfa: float) -> float:
    """Return the SINR that the GLRT needs for Pd 0.9 at these sizes, over a known covariance's."""
    sizes = problem.sizes
    if (sizes.dof < sizes.n_free and not problem.model.cfar) or not 0 < pfa < 0.9:
        return np.nan
    law = problem.model.law(sizes)
    needed = ExactNull(RuleRecipe(glrt_rule, law)).performance(pfa).required_sinr()
    return float(needed - known_covariance(law.r, field=law.field, pfa=pfa).required_sinr())
