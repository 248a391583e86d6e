"""Simulated scenes, and loaders for measured ones."""

from ._measured import fetch_muufl, fetch_openradar, fetch_sandiego
from ._scenario import Scenario, make_detection

__all__ = ["Scenario", "fetch_muufl", "fetch_openradar", "fetch_sandiego", "make_detection"]
