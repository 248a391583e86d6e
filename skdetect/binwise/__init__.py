"""One covariance for each bin: a frequency, a range gate, or a column of a push-broom sensor."""

from ._detector import BinwiseDetector

__all__ = ["BinwiseDetector"]
