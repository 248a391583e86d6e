"""Warning categories, so that each can be filtered on its own."""

__all__ = ["CalibrationWarning", "DataWarning"]


class CalibrationWarning(UserWarning):
    """The false-alarm rate may not be the one that was asked for."""


class DataWarning(UserWarning):
    """The input was accepted, but may not mean what you intend."""
