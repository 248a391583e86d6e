"""Measured against nominal Pfa, over many training sets."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._models import Whitening
from .._numerics import binomial_interval
from .._survey import Evidence, findings
from .._typing import Array, Seed
from .._validation import (
    MAX_SPLITS,
    ROWS_SLIP,
    Data,
    as_generator,
    check_count,
    check_finite,
    check_option,
    check_probabilities,
    check_probability,
    check_width,
    has_imaginary_part,
    resolve_field,
    to_field,
)
from .._warn import warn
from ..detectors import BaseDetector, Blueprint
from ..exceptions import CalibrationWarning, DataWarning
from ..theory import Rule

_TESTS_PER_SPLIT = 32
_BATCH_VALUES = 2**19


@dataclass(frozen=True)
class CalibrationReport:
    """What :func:`~skdetect.check_calibration` found. Print it for a summary.

    Attributes
    ----------
    table : DataFrame
        A row for each rate: detector, nominal_pfa, pfa (measured), pfa_low, pfa_high, and holds,
        which is true if the interval contains the nominal rate.
    causes : dict
        The departures from the model that matter to this detector, each with its cure. The keys
        include "correlated rows", "heavy tails", "drifting power" and "non-zero mean".
    n_secondary : int
        K in each split.
    """

    table: pd.DataFrame
    causes: dict[str, str]
    n_secondary: int

    @property
    def holds(self) -> bool:
        """True if no measured rate contradicts its nominal one. A wide interval proves little."""
        return bool(self.table["holds"].all())

    def __str__(self) -> str:
        return "\n".join([self.table.to_string(index=False, float_format="%.3g"), *self._remarks()])

    def _remarks(self) -> list[str]:
        remarks = [f"{name.capitalize()}: {cure}" for name, cure in self.causes.items()]
        if not self.holds and not remarks:
            remarks.append(
                "None of the usual causes shows. Look for targets in X, a covariance that changes, "
                "or one without the symmetry assumed; PfaCalibrated measures a threshold instead."
            )
        return remarks


def check_calibration(
    detector: BaseDetector,
    X: ArrayLike,
    *,
    pfa: ArrayLike = (0.1, 0.01, 0.001),
    n_secondary: int | None = None,
    n_splits: int = 4000,
    split: str = "random",
    confidence: float = 0.99,
    random_state: Seed = None,
) -> CalibrationReport:
    """Measure a detector's false-alarm rate on target-free data, refitting it over many splits.

    The intervals allow for tests that share a training set, and for reuse of the same rows: they
    never claim more than one independent test for each row of ``X``, so they are on the wide side.

    Parameters
    ----------
    detector : detector
        It gives the statistic, the subspaces and the covariance model, and is not changed.
    X : array-like of shape (n_samples, n_channels)
        Target-free snapshots, in the order in which they were taken.
    pfa : array-like, default=(0.1, 0.01, 0.001)
        The nominal rates. Judging one takes some tens of times ``1 / pfa`` rows.
    n_secondary : int, optional
        K in each split. By default the detector's if it was fitted on at most half as many rows
        as ``X`` has, and otherwise twice the number of channels.
    n_splits : int, default=4000
        The number of training sets; each is tested on up to 32 other rows.
    split : {"random", "adjacent"}, default="random"
        Train on rows from anywhere, or on consecutive rows and test those that follow. Choose the
        one that is closer to how the detector will be used.
    confidence : float, default=0.99
        The level of the intervals.
    random_state : int, Generator or RandomState, optional
        The seed of the splits.

    Returns
    -------
    CalibrationReport
        The rates, and the likely causes of a mismatch.

    Warns
    -----
    CalibrationWarning
        If a rate does not hold, or the data departs from the model.

    Examples
    --------
    >>> from skdetect import GLRT
    >>> from skdetect.datasets import Scenario
    >>> scene = Scenario(4)
    >>> X = scene.sample_secondary(5000, random_state=0)
    >>> report = check_calibration(GLRT(scene.signal_subspace), X, random_state=0)
    >>> report.holds, report.causes
    (True, {})
    """
    blueprint = Blueprint(detector, "check_calibration")
    nominal, level = (
        check_probabilities(pfa, "pfa").ravel(),
        check_probability(confidence, "confidence"),
    )
    n_splits = check_count(n_splits, "n_splits", 10, MAX_SPLITS)
    if not nominal.size:
        raise ValueError("pfa is empty, so there is nothing to check. Give at least one rate.")
    check_option(split, "split", ("random", "adjacent"))
    data = blueprint.read_snapshots(X)
    check_width(data.values.shape[1], ROWS_SLIP)
    check_finite(data.values)
    field = resolve_field(detector.field, has_imaginary_part(data.values))
    (n, N), evidence = data.values.shape, Evidence(data, field)
    if n_secondary is None:
        fitted = getattr(detector, "n_secondary_", n)
        n_secondary = fitted if fitted <= n // 2 else 2 * N
    K = check_count(n_secondary, "n_secondary", 1)
    if n < K + 2:
        raise ValueError(
            f"X has {n} rows: too few to train on {K} and test on others. Add rows. {ROWS_SLIP}"
        )
    problem = blueprint.pose(data, field, K, evidence.gains())
    problem.model.check_enough(problem.sizes, "Raise n_secondary.")
    null = blueprint.null_law(problem)
    rule, thresholds = null.rule(), null.performance().threshold(nominal)
    evidence = evidence.given(problem)
    found = findings("check", evidence)
    for finding, text in found.items():  # a fault of the input can stop the work below
        if finding.category is DataWarning:
            warn(text, DataWarning)

    rng, sums = as_generator(random_state), np.zeros((2, len(nominal)))
    n_tests = min(_TESTS_PER_SPLIT, n - K, K if split == "adjacent" else n)
    size = max(1, _BATCH_VALUES // ((K + n_tests) * N + N**2 + n_tests * len(nominal)))
    for done in range(0, n_splits, size):
        rows = _splits(n, K + n_tests, min(size, n_splits - done), split, rng)
        statistic = _score(evidence.whitening, rule, data, rows, K, field)
        rates = (statistic[..., None] > thresholds).mean(axis=1)
        sums += rates.sum(axis=0), (rates**2).sum(axis=0)
    table = _rates(sums / n_splits, nominal, n, n_splits, n_tests, level)
    table.insert(0, "detector", type(detector).__name__)

    causes = {finding.name: text for finding, text in found.items()}
    if problem.model.scale_free and table["holds"].all():
        causes.pop("heavy tails", None)
    if blueprint.scale_invariant and table["holds"].all():
        causes.pop("drifting power", None)
    report = CalibrationReport(table, causes, K)
    if remarks := report._remarks():
        worst = table[~table["holds"]].tail(1)
        verdict = "".join(
            f"Pfa does not hold: {row.pfa:.2g} was measured for {row.nominal_pfa:g}."
            for row in worst.itertuples()
        )
        verdict = verdict or "Pfa holds on these splits, but the data departs from the model."
        warn(" ".join([verdict, *remarks]), CalibrationWarning)
    return report


def _splits(n: int, size: int, n_splits: int, split: str, rng: np.random.Generator) -> Array:
    """Return the rows of each split: those to train on, then those to test."""
    if split == "adjacent":
        return rng.integers(n - size + 1, size=(n_splits, 1)) + np.arange(size)
    return np.array([rng.choice(n, size, replace=False) for _ in range(n_splits)])


def _score(whitening: Whitening, rule: Rule, data: Data, rows: Array, K: int, field: str) -> Array:
    batch = to_field(data.values[rows], field)
    m1, m2 = whitening.invariants(whitening.train(batch[:, :K], data.precision), batch[:, K:])
    if np.isnan(m1).any():
        raise ValueError(
            f"Some sets of {K} rows have a singular covariance. Drop zero, no-data and repeated "
            "rows, or raise n_secondary."
        )
    return rule.statistic(m1[..., 0], m2[..., 0])


def _rates(
    moments: Array, nominal: Array, n_rows: int, n_splits: int, n_tests: int, confidence: float
) -> pd.DataFrame:
    """Tabulate the splits' mean and mean square rates, with an effective sample size for each."""
    rate, square = moments
    variance = (square - rate**2) * n_splits / (n_splits - 1)
    per_split = np.maximum(variance / np.maximum(rate * (1 - rate), 1e-300), 1 / n_tests)
    effective = 1 / (1 / n_rows + per_split / n_splits)
    low, high = binomial_interval(rate * effective, effective, confidence)
    columns = {"nominal_pfa": nominal, "pfa": rate, "pfa_low": low, "pfa_high": high}
    return pd.DataFrame(columns | {"holds": (low <= nominal) & (nominal <= high)})
