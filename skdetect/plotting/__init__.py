"""Displays in scikit-learn's manner. They need matplotlib, the extra ``plot``."""

from ._calibration import PfaCalibrationDisplay
from ._curves import PdDisplay, RocDisplay
from ._map import DetectionMapDisplay
from ._mismatch import MismatchDisplay

__all__ = [
    "DetectionMapDisplay",
    "MismatchDisplay",
    "PdDisplay",
    "PfaCalibrationDisplay",
    "RocDisplay",
]
