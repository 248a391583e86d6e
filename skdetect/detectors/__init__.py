"""The detectors, as scikit-learn estimators.

Every detector is a formula of the maximal invariant, which it gives as a `Rule`. The rest is
shared: `AdaptiveEstimator` trains through `_core`, and `BaseDetector` adds the threshold from a
null law of `theory`. Scans, bins and simulations train many times, and so never call ``fit``.
They read a detector's parameters through a `Blueprint`.
"""

from ._adaptive import SUBSPACES
from ._base import BaseDetector
from ._blueprint import Blueprint, threshold_options
from ._custom import InvariantDetector
from ._docs import fill_docstring
from ._multi_look import MultiLookGLRT
from ._paper import AMF, CMPID, GLRT, LMPID, MPID, EnergyDetector, TwoStepGLRT
from ._power import PowerCFAR
from ._preparation import is_count, is_scene, warn_if_scene_is_small
from ._selective import ABORT, ACE, WABORT, Kalson, Rao
from ._transformer import MaximalInvariant

__all__ = [
    "ABORT",
    "ACE",
    "AMF",
    "CMPID",
    "GLRT",
    "LMPID",
    "MPID",
    "WABORT",
    "EnergyDetector",
    "InvariantDetector",
    "Kalson",
    "MaximalInvariant",
    "MultiLookGLRT",
    "PowerCFAR",
    "Rao",
    "TwoStepGLRT",
]
