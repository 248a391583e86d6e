"""The correlation of neighbouring snapshots, measured so that a strong target counts only once."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._typing import Array
from .._validation import to_field
from ._evidence import Evidence, directions, robust_whitener
from ._finding import Details, Finding

TOLERATED = 0.1  # a lower correlation between neighbours moves Pfa by a few percent


def correlation(first: Array, second: Array) -> float:
    """Return the correlation of paired directions; 0 unless it is five standard errors from 0."""
    products = np.vecdot(first, second)
    pairs = np.count_nonzero(products)
    if pairs < 2:
        return 0.0
    total = abs(products.sum())
    return float(total / pairs) if total > 5 * np.linalg.norm(products) else 0.0


def decorrelating_step(at_lag: Callable[[int], float], largest: int) -> int | None:
    """Return the least step, up to ``largest``, at which neighbours are uncorrelated."""
    return next((step for step in range(1, largest + 1) if at_lag(step) < TOLERATED), None)


def _at_lag(evidence: Evidence, axis: int, lag: int) -> float:
    """Return the correlation of cells ``lag`` apart, outside the interference."""
    (cells, rows), X, centre = evidence.sample, evidence.values, evidence.centre
    inside = cells[axis] + lag < X.shape[axis]
    moved = tuple(each[inside] + lag * (k == axis) for k, each in enumerate(cells))
    pair = [rows[inside], to_field(X[moved], evidence.field)]
    with np.errstate(all="ignore"):
        if centre is not None:
            pair = [(each - centre) * each.any(axis=1, keepdims=True) for each in pair]
        return correlation(*(directions(each @ evidence.whitener) for each in pair))


def suggest_steps(evidence: Evidence) -> dict[int, int | None]:
    """Return the least step that decorrelates each axis, or None where no step that fits does."""
    return {
        axis: decorrelating_step(partial(_at_lag, evidence, axis), largest)
        for axis, _, largest in evidence.strides
    }


@Finding(
    "correlated cells",
    "Training cells along axis {axis} are correlated with their neighbours ({strength:.2f}), so "
    "false alarms may far exceed pfa.",
    "{cure}",
    at=("scan",),
)
def _correlated_cells(evidence: Evidence) -> Details:
    strength, axis = max(
        (_at_lag(evidence, k, step), k) for k, step, most in evidence.strides if most
    )
    if strength < TOLERATED:
        return None
    found = suggest_steps(evidence)
    steps = tuple(found[each.axis] if each.largest else 1 for each in evidence.strides)
    cure = f"Use step={steps[0] if len(steps) == 1 else steps}, or step='auto'."
    if None in steps:
        cure = (
            "No step that fits the data removes it. If the cells share a mean, use "
            "assume_centered=False; otherwise treat the p-values as a ranking only."
        )
    return {"axis": axis, "strength": strength, "cure": cure}


def row_step(evidence: Evidence) -> tuple[int | None, float]:
    """Return the step that decorrelates a table's rows, and the correlation of adjacent ones."""
    centred = evidence.free - evidence.free.mean(axis=0)
    if len(centred) < max(3 * centred.shape[1], 30):
        return 1, 0.0
    unit = directions(centred @ robust_whitener(centred))
    step = decorrelating_step(lambda lag: correlation(unit[:-lag], unit[lag:]), 32)
    return step, correlation(unit[:-1], unit[1:])


@Finding(
    "correlated rows",
    "Adjacent rows are correlated ({strength:.2f}), so they count for fewer than K when they "
    "train together.",
    "Use {cure}.",
    at=("check",),
)
def _correlated_rows(evidence: Evidence) -> Details:
    step, strength = row_step(evidence)
    cure = f"X[::{step}], or step={step} in scan" if step else "rows that lie much further apart"
    return None if step == 1 else {"strength": strength, "cure": cure}
