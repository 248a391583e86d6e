"""Machine-learning detectors, held to a false-alarm rate."""

from ._calibrated import PfaCalibrated
from ._complex_to_real import ComplexToReal
from ._learned import LearnedDetector

__all__ = ["ComplexToReal", "LearnedDetector", "PfaCalibrated"]
