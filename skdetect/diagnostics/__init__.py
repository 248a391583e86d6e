"""Does the model hold on my data?"""

from ._check import CalibrationReport, check_calibration

__all__ = ["CalibrationReport", "check_calibration"]
