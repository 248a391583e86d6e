"""The scenario that a fit describes, and whether a detector's law holds in a scenario."""

import warnings
from typing import Any

import numpy as np

from .._typing import Array
from .._validation._arrays import field_of
from .._validation._subspaces import check_subspaces, split_space, unit_columns
from ..datasets._scenario import Scenario
from ..detectors._base import BaseDetector
from ..exceptions import DataWarning
from ._members import Member


class FittedScenes:
    """The default scenario of each member: the fitted covariance with its own subspaces."""

    def __init__(
        self, covariance: Array, mean: Array | None, given: tuple[Any, Any], members: list[Member]
    ) -> None:
        self._covariance, self._mean, self._given = covariance, mean, given
        detectors = [each.detector for each in members if each.detector is not None]
        self._detectors = sorted(detectors, key=lambda each: each.signal_rank_)
        self._built: dict[Any, Scenario] = {}

    def warn_if_several(self, mismatched: bool) -> None:
        """Warn unless the narrowest detector's scene fits every other detector's subspaces."""
        if self._detectors and any(
            _subspaces_differ(each._subspaces(), self._detectors[0]._subspaces(), mismatched)
            for each in self._detectors
        ):
            warnings.warn(
                "The detectors have different subspaces, so each row is for a target and jammers "
                "that match its own detector. To compare them in one scene, pass scenario=.",
                DataWarning,
                stacklevel=5,
            )

    def of(self, member: Member) -> Scenario:
        """Return the member's scene. One with no subspaces takes the narrowest detector's."""
        detector = next(iter(self._detectors), None) if member.detector is None else member.detector
        if detector is None:
            field = field_of(self._covariance)
            H, J = check_subspaces(*self._given, len(self._covariance), field)
        else:
            H, J = detector._subspaces()
        covariance, key = self._covariance, (None if H is None else H.tobytes(), J.tobytes())
        if key not in self._built:
            mirrored = any(each.covariance == "persymmetric" for each in self._detectors)
            if detector is not None and np.linalg.matrix_rank(covariance) < len(J) - J.shape[1]:
                covariance = detector.covariance_
            self._built[key] = _gaussian_scene(covariance, self._mean, H, J, mirrored)
        return self._built[key]


def check_scenario(scenario: Scenario, covariance: Array) -> None:
    """Raise unless the scenario draws the kind of snapshots that were fitted."""
    fitted = len(covariance), field_of(covariance)
    if not isinstance(scenario, Scenario) or (scenario.n_channels, scenario.field) != fitted:
        raise ValueError(
            f"scenario must be a Scenario with n_channels={fitted[0]} and field={fitted[1]!r}, as "
            f"the fitted data has; got {scenario!r}."
        )


def _gaussian_scene(
    covariance: Array, mean: Array | None, H: Array | None, J: Array, mirrored: bool
) -> Scenario:
    """Return the Gaussian scene of a fit, with the jammer 30 dB above its weakest eigenvalue."""
    if mirrored:
        covariance = (covariance + covariance[::-1, ::-1].conj()) / 2
    size = np.sqrt(np.abs(np.diag(covariance)))
    size = np.where(size > 0, size, size.max())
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


def null_law_fails(detector: BaseDetector, scene: Scenario) -> str | None:
    """Return why the detector's own threshold would not hold its Pfa in the scene, if so."""
    model: Any = detector.covariance
    if scene.texture and not (model == "tyler" and detector.assume_centered):
        return "the scenario's clutter is not Gaussian"
    if scene.mean is not None and scene.mean.any() and detector.assume_centered:
        return "the scenario's mean is not zero"
    jammed = scene.inr_db > -np.inf
    if jammed and not _spans(detector.interference_subspace_, scene.interference_subspace):
        return "the scenario's jammer lies outside the detector's interference subspace"
    M = scene.covariance
    if model == "persymmetric" and np.abs(M - M[::-1, ::-1].conj()).max() > 1e-12 * np.abs(M).max():
        return "the scenario's covariance is not persymmetric"
    return None


def exact_pd_fails(detector: BaseDetector, scene: Scenario, mismatched: bool) -> str | None:
    """Return why the detector's exact curves would not describe the scene, if so."""
    if reason := null_law_fails(detector, scene):
        return reason
    theirs = scene.signal_subspace, scene.interference_subspace
    if _subspaces_differ(detector._subspaces(), theirs, mismatched):
        return "the scenario's subspaces are not the detector's"
    return None


def _subspaces_differ(own: tuple[Any, Array], theirs: tuple[Any, Array], mismatched: bool) -> bool:
    """Tell whether a scene's SINR, or its cos2, means something else to a detector."""
    held, present = (np.eye(len(J)) if H is None else np.hstack([J, H]) for H, J in (own, theirs))
    if own[1].shape != theirs[1].shape or (mismatched and held.shape != present.shape):
        return True
    return not (_spans(own[1], theirs[1]) and _spans(held, present))


def _spans(basis: Array, vectors: Array) -> bool:
    rest = split_space(None, basis)[1]
    return bool(np.abs(rest.conj().T @ unit_columns(vectors)).max(initial=0) < 1e-9)
