"""Does the model hold on my data?"""

from ._check import check_calibration
from ._report import CalibrationReport

__all__ = ["CalibrationReport", "check_calibration"]
