"""Warnings that point at the user's line, however deep they arise."""

import sys
import warnings
from typing import Any


def warn(message: str, category: type[Warning]) -> None:
    """Warn on behalf of the first caller outside the package."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("skdetect."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
