"""The scenario that a fit describes, and whether a detector's law holds in a scenario."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import betaln

from .._core import NoisePower, Problem
from .._numerics import split_space, unit_columns
from .._survey import CHANCE
from .._typing import Array
from .._validation import Channels, Data, align, check_subspaces, field_of
from .._warn import warn
from ..datasets import Scenario, seen_through
from ..exceptions import DataWarning
from ._members import Member

# A sample covariance overstates the SINR by K / (K - N), which from here on is under 0.5 dB.
_SNAPSHOTS_PER_CHANNEL = 10


class FittedScenes:
    """The default scenario of each member: the fitted covariance with its own subspaces.

    It has the zero mean or the symmetry that a detector assumes, unless moments with ``dof``
    degrees of freedom rule that out. ``assumed`` collects what was changed.
    """

    def __init__(
        self,
        covariance: Array,
        mean: Array | None,
        given: tuple[Any, Any],
        members: list[Member],
        dof: int | None,
    ) -> None:
        self._covariance, self._mean, self._given = covariance, mean, given
        self._invariant: list[Any] = [
            (each.problem.given, each.detector)
            for each in members
            if each.problem and _has_subspaces(each)
        ]
        self._invariant.sort(key=lambda pair: pair[0].sizes.signal_rank)
        self._built: dict[Any, Scenario] = {}
        self._dof = dof
        self.assumed: set[str] = set()
        reduces = any(each.problem and each.problem.matrix is not None for each in members)
        if reduces and dof and dof < _SNAPSHOTS_PER_CHANNEL * len(covariance):
            self._doubt_reduction_loss(dof, len(covariance))

    @staticmethod
    def _doubt_reduction_loss(dof: int, N: int) -> None:
        cure = "Fit on more rows with n_secondary=K, or pass scenario=Scenario(covariance=...)."
        if dof < N:
            raise ValueError(
                f"What reduce loses depends on the covariance of all {N} channels, which {dof} "
                f"snapshots cannot give. {cure}"
            )
        warn(
            f"The covariance of {N} channels from {dof} snapshots seems to offer more SINR than "
            f"there is, so the loss of reduce is overstated, by about "
            f"{10 * np.log10(dof / max(dof - N, 1)):.1f} dB. {cure}",
            DataWarning,
        )

    def warn_if_several(self, mismatched: bool) -> None:
        """Warn unless the narrowest detector's scene fits every other detector's subspaces."""
        pairs = [(problem.H, problem.J) for problem, _ in self._invariant]
        opposed = any(_opposes(problem, pairs[0][0]) for problem, _ in self._invariant)
        if opposed or any(_subspaces_differ(each, pairs[0], mismatched) for each in pairs):
            warn(
                "The detectors have different subspaces, so each row is for a target and jammers "
                "that match its own detector. To compare them in one scene, pass scenario=.",
                DataWarning,
            )

    def exact_pd_fails(self, problem: Problem) -> str | None:
        """Return why the detector's exact curves would not describe its scene, if so."""
        if problem.takes_powers:  # whose moments are no covariance to hold the law against
            return None
        if isinstance(problem.model, NoisePower):
            return "the fitted covariance is not exactly white; pass a scenario= that is"
        if self._dof and problem.sizes.assume_centered and self._keeps_mean(problem.given.J):
            return "the fitted data's mean is not zero"
        return None

    def of(self, member: Member) -> Scenario:
        """Return the member's scene. One with no subspaces takes the narrowest detector's."""
        own: Any = (
            [(member.problem, member.detector)] if _has_subspaces(member) else self._invariant
        )
        covariance, (problem, detector) = self._covariance, next(iter(own), (None, None))
        if problem is None:
            H, J = check_subspaces(*self._given, Channels(len(covariance)), field_of(covariance))
        else:
            H, J = problem.given.H, problem.given.J
        if (key := (None if H is None else H.tobytes(), J.tobytes())) not in self._built:
            if problem and detector and np.linalg.matrix_rank(covariance) < problem.sizes.n_free:
                covariance = detector.covariance_
                self.assumed.add("the detector's own covariance")
            for each, _ in self._invariant:
                covariance = self._structured(covariance, each)
            mean = self._mean
            if mean is not None and not self._keeps_mean(J):
                mean = J @ np.linalg.lstsq(J, mean)[0]
            self._built[key] = _gaussian_scene(covariance, mean, H, J)
        return self._built[key]

    def _keeps_mean(self, J: Array) -> bool:
        """Tell whether the scene has a mean outside the interference subspace."""
        if self._mean is None:
            return False
        wanted = self._dof and any(each.sizes.assume_centered for each, _ in self._invariant)
        if not wanted or mean_is_significant(self._mean, self._covariance, J, self._dof or 0):
            return True
        self.assumed.add("zero mean")
        return False

    def _structured(self, covariance: Array, problem: Problem) -> Array:
        nearest = problem.model.nearest(covariance)
        if nearest is covariance:
            return covariance
        if self._dof and asymmetry_is_significant(covariance, nearest, problem.J, self._dof):
            warn(
                "The fitted data's covariance is not persymmetric, so a persymmetric detector's "
                "own threshold does not hold, and its curves use a simulated one. Use "
                "covariance='sample', or pass scenario= for a symmetric scene.",
                DataWarning,
            )
            return covariance
        self.assumed.add("persymmetric covariance")
        return nearest


def _has_subspaces(member: Member) -> bool:
    return member.problem is not None and not isinstance(member.problem.model, NoisePower)


def check_scenario(scenario: Scenario, covariance: Array, labels: list[str] | None) -> None:
    """Raise unless the scenario draws the kind of snapshots that were fitted, in their order."""
    fitted = len(covariance), field_of(covariance)
    if not isinstance(scenario, Scenario) or (scenario.n_channels, scenario.field) != fitted:
        raise ValueError(
            f"scenario must be a Scenario with n_channels={fitted[0]} and field={fitted[1]!r}, as "
            f"the fitted data has; got {scenario!r}."
        )
    if labels and scenario._channel_order:
        places = np.arange(len(labels))
        wanted = (
            pd.RangeIndex(len(labels)) if labels == list(map(str, places)) else pd.Index(labels)
        )
        own = Data(places, labels={0: pd.Index(scenario._channel_order)})
        if (align(own, 0, wanted, "the scenario", "the fitted data") != places).any():
            raise ValueError(
                "The scenario's channels must be in the order of the fitted data's, which began "
                f"with {', '.join(labels[:4])}. Build it from reordered matrices, such as "
                "covariance.loc[X.columns, X.columns]."
            )


def _gaussian_scene(covariance: Array, mean: Array | None, H: Array | None, J: Array) -> Scenario:
    """Return the Gaussian scene of a fit, with the jammer 30 dB above its weakest eigenvalue."""
    size = np.sqrt(np.abs(np.diag(covariance)))
    size = np.where(size > 0, size, size.max() or 1)
    jammed, free, _ = split_space(None, J / size[:, None])
    scaled = covariance / np.outer(size, size)
    if np.linalg.eigvalsh(scaled)[0] < 1e-15:
        # With K < N, only the part outside J is determined, and no invariant sees the rest.
        covariance = (scaled + jammed @ jammed.conj().T) * np.outer(size, size)
    try:
        return Scenario(
            covariance=covariance,
            signal_subspace=free * size[:, None] if H is None else H,
            interference_subspace=J,
            noise_power=1 / np.abs(np.linalg.eigvalsh(np.linalg.inv(covariance))).max(),
            field=field_of(J),
            mean=mean,
        )
    except (ValueError, np.linalg.LinAlgError) as error:
        raise ValueError(
            "The covariance of the fitted data is singular, so it describes no scene to simulate. "
            "Pass scenario=Scenario(...)."
        ) from error


def null_law_fails(problem: Problem, scene: Scenario) -> str | None:
    """Return why the detector's own threshold would not hold its Pfa in the scene, if so."""
    if scene.field != problem.sizes.field:
        return f"the scenario's data is {scene.field}"
    centred, scene = problem.sizes.assume_centered, seen_through(scene, problem.matrix)
    if scene.texture and not (problem.model.scale_free and centred):
        return "the scenario's clutter is not Gaussian"
    if (
        scene.mean is not None
        and scene.mean.any()
        and centred
        and not _spans(problem.J, scene.mean[:, None])
    ):
        return "the scenario's mean is not zero"
    jammed = scene.inr_db > -np.inf
    if jammed and not _spans(problem.J, scene.interference_subspace):
        return "the scenario's jammer lies outside the detector's interference subspace"
    M = scene.covariance
    if np.abs(M - problem.model.nearest(M)).max() > 5e-13 * np.abs(M).max():
        return f"the scenario's covariance is not {problem.model.structure}"
    return None


def exact_pd_fails(problem: Problem, scene: Scenario, mismatched: bool) -> str | None:
    """Return why the detector's exact curves would not describe the scene, if so."""
    if reason := null_law_fails(problem, scene):
        return reason
    problem, theirs = problem.given, (scene.signal_subspace, scene.interference_subspace)
    if _subspaces_differ((problem.H, problem.J), theirs, mismatched):
        return "the scenario's subspaces are not the detector's"
    if _opposes(problem, scene.signal_subspace):
        return "the scenario's signal has the other sign"
    return None


def _opposes(problem: Problem, H: Array | None) -> bool:
    """Tell whether a one-sided detector sees a negative amplitude in a signal."""
    if not problem.signal.signed or problem.H is None or H is None:
        return False
    rest = split_space(None, problem.J)[1]
    return bool((rest.T @ unit_columns(problem.H))[:, 0] @ (rest.T @ H[:, 0]) < 0)


def _subspaces_differ(own: tuple[Any, Array], theirs: tuple[Any, Array], mismatched: bool) -> bool:
    """Tell whether a scene's SINR, or its cos2, means something else to a detector."""
    held, present = (np.eye(len(J)) if H is None else np.hstack([J, H]) for H, J in (own, theirs))
    if own[1].shape != theirs[1].shape or (mismatched and held.shape != present.shape):
        return True
    return not (_spans(own[1], theirs[1]) and _spans(held, present))


def _spans(basis: Array, vectors: Array) -> bool:
    rest = split_space(None, basis)[1]
    return bool(np.abs(rest.conj().T @ unit_columns(vectors)).max(initial=0) < 1e-9)


def mean_is_significant(mean: Array, covariance: Array, J: Array, dof: int) -> bool:
    """Tell whether a sample mean is more than chance, by Hotelling's test; true if untestable."""
    free = _outside(covariance, J)
    n, half = free.shape[1], 1 if covariance.dtype.kind == "c" else 0.5
    S, m = free.conj().T @ covariance @ free, free.conj().T @ mean
    if dof < n or not np.isfinite(S).all():
        return True
    distance = (m.conj() @ np.linalg.lstsq(S, m)[0]).real * (dof + 1) / dof
    return bool(stats.betaprime.sf(distance, half * n, half * (dof - n + 1)) < CHANCE)


def asymmetry_is_significant(covariance: Array, symmetric: Array, J: Array, dof: int) -> bool:
    """Tell whether a covariance differs from its persymmetric part by more than chance.

    The ratio of their determinants is a product of beta variables, whose tail has Chernoff's bound.
    """
    free = _outside(symmetric, J)
    n = free.shape[1]
    if dof < n or n < 2:
        return False
    own, theirs = (np.linalg.slogdet(free.conj().T @ M @ free)[1] for M in (covariance, symmetric))
    if covariance.dtype.kind == "c":
        a, b = dof - np.arange(1.0, n), np.arange(1, n) / 2
    else:  # Wilks's test that the even and the odd part are independent
        basis = split_space(None, J)[1]
        even = round((n + np.vdot(basis, basis[::-1]).real) / 2)
        a, b = (dof - even - np.arange(n - even)) / 2, np.full(n - even, even / 2)
    if not b.any() or not np.isfinite(theirs):
        return False
    s = np.linspace(0.01, 0.99, 99) * a.min()
    bound = (betaln(a - s[:, None], b) - betaln(a, b)).sum(axis=1) + s * (own - theirs)
    return bool(bound.min() < np.log(CHANCE))


def _outside(covariance: Array, J: Array) -> Array:
    """Return a basis of the filters that null ``J``, scaled to the channels' own sizes."""
    size = np.sqrt(np.abs(np.diag(covariance)))[:, None]
    size = np.where(np.isfinite(size) & (size > 0), size, 1)
    return split_space(None, J / size)[1] / size
