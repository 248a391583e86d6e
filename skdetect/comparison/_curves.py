"""Pd on a grid of targets and false-alarm rates, exact or simulated."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._numerics import binomial_interval
from .._typing import Array
from .._validation import check_memory, covariance_gains
from .._warn import warn
from ..datasets import Scenario, seen_through, with_looks
from ..exceptions import CalibrationWarning
from ._members import Member
from ._trials import Rig, Runner, count_detections, null_scores

_EXCEEDANCES = 100  # target-free trials above a simulated threshold, which fix its Pfa to 10%
_MOST_NULL_TRIALS = 10**7  # more take minutes, so the user has to ask for them
_ROW_BYTES = 300  # for each row of a table, while it is built


@dataclass
class Request:
    """One member's part of a table."""

    member: Member
    pfa: Array  # lowered to the rate reached if tied scores cannot give it
    scene: Scenario | None  # None for exact curves
    own_threshold: bool = True  # false if the threshold must be simulated too
    spread: int = 1  # the looks that share the target's SINR
    positive: bool = False  # true if a real target of rank one has a positive amplitude
    reduction_db: float = 0.0  # the mean SINR that the member's reduction loses in its scene

    @property
    def n_shown(self) -> int:
        """How many of those looks the member is shown."""
        return min(self.member.n_looks, self.spread)

    @property
    def share_db(self) -> float:
        """Their share of the SINR, less a reduction's loss unless a simulation shows that."""
        lost = self.reduction_db if self.scene is None else 0.0
        return float(10 * np.log10(self.n_shown / self.spread) - lost)

    def seen(self, targets: Array) -> Array:
        """Return rows ``(swerling, cos2, sinr_db)`` for what the member is shown."""
        seen = targets + np.array([0, 0, self.share_db])
        if self.n_shown == 1:  # a snapshot fades as a whole, even if its channels are integrated
            seen[:, 0] -= np.isin(seen[:, 0], (2, 4))
        return seen

    @property
    def threshold_method(self) -> str:
        if not self.own_threshold or self.member.null is None:
            return "simulation of the scenario"
        return self.member.null.performance().method


def check_rows(n_rows: int) -> None:
    """Raise if a table cannot fit in memory."""
    check_memory(
        _ROW_BYTES * n_rows,
        f"A table of {n_rows:.3g} rows",
        "It has a row for every combination of the arguments' values, so pass each as a short "
        "list of distinct values, not as a mesh or as one value for each trial.",
    )


def curve_table(requests: list[Request], targets: Array, runner: Runner) -> pd.DataFrame:
    """Return a row for each request, target ``(swerling, cos2, sinr_db)`` and Pfa."""
    check_rows(len(targets) * sum(len(r.pfa) for r in requests))
    columns = {r.member.name: _exact(r, r.seen(targets)) for r in requests if r.scene is None}
    groups: dict[Any, list[Request]] = {}
    for request in requests:
        if request.scene is not None:
            groups.setdefault(_sharing_key(request), []).append(request)
    for group in groups.values():
        columns |= _simulated(group, group[0].seen(targets), runner)
    return pd.concat(
        [_frame(r, targets, columns[r.member.name]) for r in requests], ignore_index=True
    )


def _frame(request: Request, targets: Array, values: tuple[Array, ...]) -> pd.DataFrame:
    swerling, cos2, sinr_db = np.repeat(targets, len(request.pfa), axis=0).T
    names = "threshold", "pd", "pd_low", "pd_high"
    return pd.DataFrame(
        {
            "detector": request.member.name,
            "sinr_db": sinr_db,
            "pfa": np.tile(request.pfa, len(targets)),
            **{name: each.ravel() for name, each in zip(names, values, strict=True)},
            "method": "exact" if request.scene is None else "simulation",
            "cos2": cos2,
            "swerling": swerling.astype(int),
        }
    )


def _exact(request: Request, targets: Array) -> tuple[Array, ...]:
    null = request.member.null
    assert null is not None
    swerling, cos2, sinr_db = targets.T[..., None]
    performance = null.performance()
    value = performance.pd(sinr_db, request.pfa, cos2=cos2, swerling=swerling)
    threshold = performance.threshold(request.pfa, sinr_db=sinr_db)
    if not null.scores:  # against a fluctuating target it has no one threshold
        threshold = np.where(swerling > 0, np.nan, threshold)
    return threshold, value, value, value


def _sharing_key(request: Request) -> Any:
    """Detectors with equal keys whiten alike, so one batch of trials serves them all."""
    if (problem := request.member.problem) is None:
        return request.member.name
    H = None if problem.H is None else problem.H.tobytes()
    signal = H, problem.signal.signed, problem.signal.n_looks
    matrix = None if problem.matrix is None else problem.matrix.tobytes()
    return id(request.scene), matrix, signal, problem.J.tobytes(), problem.sizes, problem.model


def _rig(group: list[Request]) -> Rig:
    scene, member, positive = group[0].scene, group[0].member, group[0].positive
    assert scene is not None
    scene = with_looks(scene, group[0].n_shown)
    if (problem := member.problem) is None:
        return Rig(scene, (member.estimator,), layout=member.layout, positive=positive)
    whitening = problem.whitening(covariance_gains(seen_through(scene, problem.matrix).covariance))
    nulls = tuple(r.member.null for r in group)
    K = problem.sizes.n_secondary
    return Rig(scene, nulls, whitening, K, None, member.n_looks, positive, problem.matrix)


def _simulated(
    group: list[Request], targets: Array, runner: Runner
) -> dict[str, tuple[Array, ...]]:
    # Each threshold comes with the two ends of its own interval: (value, strict, lenient).
    simulated = _simulated_thresholds([r for r in group if not r.own_threshold], runner)
    levels = [
        np.broadcast_to(
            _own_thresholds(r, targets)[..., None] if r.own_threshold else simulated[r.member.name],
            (len(targets), len(r.pfa), 3),
        )
        for r in group
    ]
    counts = [np.zeros(each.shape, int) for each in levels]
    for batch in runner.run(
        count_detections, _rig(group), runner.n_trials, 0, targets=targets, thresholds=levels
    ):
        for count, more in zip(counts, batch, strict=True):
            count += more
    result: dict[str, tuple[Array, ...]] = {}
    for request, level, count in zip(group, levels, counts, strict=True):
        low, high = binomial_interval(count, runner.n_trials, runner.confidence)
        rates = count[..., 0] / runner.n_trials, low[..., 1], high[..., 2]
        result[request.member.name] = (level[..., 0], *rates)
    return result


def _own_thresholds(request: Request, targets: Array) -> Array:
    null = request.member.null
    assert null is not None
    if not null.scores and targets[:, 0].any():
        raise ValueError(
            "The bound for a fluctuating target cannot be simulated. Use method='auto', or "
            "MPID(sinr_db=...)."
        )
    return null.performance().threshold(request.pfa, sinr_db=np.maximum(targets[:, 2:], -1000))


def _simulated_thresholds(group: list[Request], runner: Runner) -> dict[str, Array]:
    """Set thresholds as order statistics of target-free trials, so that Pfa is as stated."""
    if not group:
        return {}
    rates = np.concatenate([request.pfa for request in group])
    total = max(runner.n_trials, int(np.ceil(_EXCEEDANCES / rates.min())))
    if total > max(_MOST_NULL_TRIALS, runner.n_trials):
        raise ValueError(
            f"{group[0].member.name} has no null law here, and simulating its threshold at pfa="
            f"{rates.min():g} takes {total:.0e} trials. Raise pfa, or set n_trials that high."
        )
    tail = (1 - runner.confidence) / 2
    keep = int(min(total, stats.binom.isf(tail, total, rates.max()) + 1))
    check_memory(
        32 * keep * len(group),
        f"The highest {keep:.3g} of {total:.3g} target-free scores",
        "Lower n_trials, or leave out the largest pfa.",
    )
    tops: list[list[Array]] = [[] for _ in group]
    for batch in runner.run(null_scores, _rig(group), total, 1, keep=keep):
        for top, scores in zip(tops, batch, strict=True):
            top.append(scores)
            if sum(map(len, top)) > 2 * keep + 2**18:
                top[:] = [np.sort(np.concatenate(top))[-keep:]]
    thresholds = {}
    for request, top in zip(group, tops, strict=True):
        pfa, scores = request.pfa, np.sort(np.concatenate(top))
        strict, lenient = stats.binom.ppf(tail, total, pfa), stats.binom.isf(tail, total, pfa) + 1
        ranks = np.column_stack([np.round(pfa * (total + 1)), strict, lenient])
        levels = thresholds[request.member.name] = scores[-ranks.clip(1, keep).astype(int)]
        above = len(scores) - np.searchsorted(scores, levels[:, 0], side="right")
        if (tied := above + 1 < 0.95 * ranks[:, 0]).any():
            request.pfa = np.where(tied, above / total, pfa)
            warn(
                f"The scores of {request.member.name} are tied at its threshold, so it runs at Pfa "
                f"{request.pfa[tied][0]:.2g}, not {pfa[tied][0]:g}; the pfa column has the rate "
                "reached. For equal Pfa, use a model with finer scores.",
                CalibrationWarning,
            )
    return thresholds
