"""Complex arrays from what file readers return."""

from ._complex import as_complex
