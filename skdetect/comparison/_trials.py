"""Batches of raw trials, each with its own secondary data, run through joblib."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from sklearn import config_context, get_config

from .._core import Whitening
from .._numerics import batch_size
from .._optional import with_progress
from .._typing import Array
from .._validation import Layout, lay_out, power_ratio
from ..datasets import Scenario, draw_training, seen_through, with_looks
from ..learning import target_score

# Each call of joblib gives a worker this many batches, so that little time is lost at its end.
_TASK_BATCHES = 64


@dataclass(frozen=True)
class Rig:
    """Scorers that share their draws: null laws under one whitening, or one fitted estimator."""

    scene: Scenario
    scorers: tuple[Any, ...]
    whitening: Whitening | None = None
    n_secondary: int = 0
    layout: Layout | None = None
    n_looks: int = 1  # that the scorers take; the target is in the first ``scene.n_looks``
    positive: bool = False  # as in `Request`
    matrix: Array | None = None  # the reduction that comes before the whitening

    @property
    def batch_size(self) -> int:
        N = self.scene.n_channels
        n = 0 if self.whitening is None else self.whitening.sizes.n_channels
        return batch_size(n * (self.n_secondary / 2 + n) + 2 * N * self.n_looks)

    def background(self, size: int, rng: np.random.Generator) -> Array:
        return with_looks(self.scene, self.n_looks).sample_h0(size, random_state=rng)

    def signal(self, size: int, cos2: float, swerling: int, seed: int) -> Array:
        """Draw targets of unit SINR."""
        scene = self.scene
        signal = scene.sample_signal(size, 0.0, cos2=cos2, swerling=swerling, random_state=seed)
        if self.positive and (scene.field, scene.signal_rank) == ("real", 1):
            # The matched filter is blind to a mismatched part, which is orthogonal once whitened.
            amplitudes = signal @ np.linalg.solve(scene.covariance, scene.signal_subspace)
            signal = np.where(amplitudes < 0, -signal, signal)
        return np.pad(signal, [(0, 0), (0, self.n_looks - signal.shape[1]), (0, 0)])

    def prepare(self, size: int, rng: np.random.Generator) -> Callable[[Array, float], list[Array]]:
        """Draw the secondary data, and return a function that scores each trial's looks."""
        whitening = self.whitening
        if whitening is None:
            return lambda X, sinr: [
                target_score(each, lay_out(X[:, 0], self.layout, each)) for each in self.scorers
            ]
        scene = seen_through(self.scene, self.matrix)
        trained = whitening.train(draw_training(scene, size, self.n_secondary, whitening, rng))

        def score(X: Array, sinr: float) -> list[Array]:
            X = X if self.matrix is None else X @ self.matrix.conj()
            m1, m2 = (m[:, 0, 0] for m in trained.score(X[:, None]))
            if np.isnan(m1).any():
                raise ValueError(
                    "A simulated training set is numerically singular, as a few snapshots of very "
                    "spiky clutter can be. Raise the scenario's texture_shape, or n_secondary."
                )
            return [null.rule(sinr).statistic(m1, m2) for null in self.scorers]

        return score


def _configured(
    config: dict[str, Any], task: Callable[..., Any], *args: Any, **options: Any
) -> Any:
    """Run a task under the caller's scikit-learn configuration, which a worker does not inherit."""
    with config_context(**config):
        return task(*args, **options)


def null_scores(rig: Rig, size: int, seed: np.random.SeedSequence, keep: int) -> list[Array]:
    """Return each scorer's ``keep`` highest scores on target-free trials."""
    rng = np.random.default_rng(seed)
    score = rig.prepare(size, rng)
    return [np.sort(each)[-keep:] for each in score(rig.background(size, rng), 0)]


def count_detections(
    rig: Rig, size: int, seed: np.random.SeedSequence, targets: Array, thresholds: list[Array]
) -> list[Array]:
    """Count the trials above each scorer's ``thresholds[target, ...]``.

    ``targets`` has rows ``(swerling, cos2, sinr_db)``. They all share the trials' noise, which
    makes curves smooth and differences between detectors precise.
    """
    rng = np.random.default_rng(seed)
    score, background = rig.prepare(size, rng), rig.background(size, rng)
    signal_seed, kind, signal = rng.integers(2**63), None, background
    counts = [np.empty(each.shape, int) for each in thresholds]
    for row, (swerling, cos2, sinr_db) in enumerate(targets):
        if kind != (swerling, cos2):
            kind = swerling, cos2
            signal = rig.signal(size, cos2, swerling, int(signal_seed))
        sinr = float(power_ratio(sinr_db))
        scores = score(background + np.sqrt(sinr) * signal, sinr)
        for count, levels, values in zip(counts, thresholds, scores, strict=True):
            count[row] = size - np.searchsorted(np.sort(values), levels[row], side="right")
    return counts


@dataclass(frozen=True)
class Runner:
    """How trials are run. Batches and their seeds do not depend on ``n_jobs``."""

    n_trials: int
    confidence: float
    entropy: int
    n_jobs: int | None
    progress: bool

    def run(
        self, task: Callable[..., list[Array]], rig: Rig, total: int, stream: int, **options: Any
    ) -> Iterator[list[Array]]:
        """Yield the results of ``task`` on batches that add up to ``total`` trials."""
        starts = range(0, total, rig.batch_size)
        # The Dask backend parks array arguments on one worker, and loses them if it dies. Bound
        # to the function, they travel with every task.
        bound = delayed(partial(_configured, get_config(), task, rig, **options))

        def results() -> Iterator[list[Array]]:
            # Calls in rounds bound the memory on every backend; not all can yield as they go.
            workers = effective_n_jobs(self.n_jobs)
            per_round = 1 if workers == 1 else workers * (4 if self.progress else _TASK_BATCHES)
            with Parallel(n_jobs=self.n_jobs) as parallel:
                for first in range(0, len(starts), per_round):
                    yield from parallel(
                        bound(
                            min(rig.batch_size, total - start),
                            np.random.SeedSequence(self.entropy, spawn_key=(stream, start)),
                        )
                        for start in starts[first : first + per_round]
                    )

        label = "Simulating thresholds" if stream else "Simulating targets"
        return iter(with_progress(results(), len(starts), label, self.progress))
