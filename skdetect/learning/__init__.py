"""Machine-learning detectors, held to a false-alarm rate."""

from ._calibrated import PfaCalibrated
from ._complex_to_real import ComplexToReal
from ._copies import copy_to_train
from ._learned import LearnedDetector
from ._scores import final_estimator, layers, target_score

__all__ = ["ComplexToReal", "LearnedDetector", "PfaCalibrated"]
