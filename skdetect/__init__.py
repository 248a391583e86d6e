"""Adaptive detectors with a guaranteed false-alarm rate, as scikit-learn estimators."""

__version__ = "0.1.0"
