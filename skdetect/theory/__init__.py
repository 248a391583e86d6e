"""The laws of the maximal invariant, and the performance that follows from them."""

from ._density import invariant_pdf, sample_invariant
from ._known import known_covariance
from ._performance import Performance
from ._sinr import output_sinr, signal_match

__all__ = [
    "Performance",
    "invariant_pdf",
    "known_covariance",
    "output_sinr",
    "sample_invariant",
    "signal_match",
]
