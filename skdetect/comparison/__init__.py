"""Detectors side by side, as pandas tables."""

from ._comparison import DetectorComparison

__all__ = ["DetectorComparison"]
