"""Sliding-window detection over cubes and images."""

from ._estimator import SlidingDetector, diagnose
from ._result import ScanResult, strongest
from ._scan import scan

__all__ = ["ScanResult", "SlidingDetector", "scan"]
