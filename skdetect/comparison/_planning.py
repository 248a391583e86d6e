"""The choice, for each member of a comparison, between its exact law and a simulation."""

import warnings

import numpy as np

from .._validation._parameters import check_option
from ..datasets._scenario import Scenario
from ..detectors._base import BaseDetector
from ..exceptions import DataWarning
from ..learning._scores import final_estimator
from ._curves import Request
from ._members import Member
from ._scenes import FittedScenes, exact_pd_fails, null_law_fails


def plan(
    members: list[Member], method: str, scenes: Scenario | FittedScenes, mismatched: bool
) -> list[Request]:
    """Return a request for each member, in a given scenario or in the fitted ones."""
    check_option(method, "method", ("auto", "exact", "simulation"))
    if isinstance(scenes, FittedScenes):
        scenes.warn_if_several(mismatched)
    requests = []
    for member in members:
        detector, pfa = member.detector, np.array([member.pfa])
        reason = None if member.law in ("exact", "clairvoyant") else "it has none"
        if detector is not None and isinstance(scenes, Scenario):
            reason = reason or exact_pd_fails(detector, scenes, mismatched)
        if reason is None and method != "simulation":
            requests.append(Request(member, pfa, None))
            continue
        if method == "exact":
            raise ValueError(
                f"No exact law of Pd holds for {member.name}: {reason}. Use method='auto'."
            )
        scene = scenes if isinstance(scenes, Scenario) else scenes.of(member)
        holds = (
            detector is not None and member.law != "none" and not null_law_fails(detector, scene)
        )
        if member.law == "clairvoyant" and not holds:
            raise ValueError(
                f"{member.name} is no bound here: {reason}. Drop it, or use MPID(sinr_db=...)."
            )
        if detector is None and isinstance(final_estimator(member.estimator), BaseDetector):
            warnings.warn(
                f"{member.name} holds a detector inside a pipeline or search, which a simulation "
                "cannot retrain. Its curves are for this one training set, and can beat the bound. "
                "For the average over training sets, pass the detector itself.",
                DataWarning,
                stacklevel=4,
            )
        requests.append(Request(member, pfa, scene, holds))
    return requests
