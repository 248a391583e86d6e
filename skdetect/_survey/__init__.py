"""The one survey of what is wrong with data. Each finding is a function in one of these files."""

# Findings are tested in this order, so that one can stand in for later ones that it explains.
from . import _tables, _integers, _values, _channels, _correlation, _moments  # noqa: I001
from ._correlation import suggest_steps
from ._evidence import Evidence, Stride
from ._finding import findings, survey
from ._values import zeros_are_blanks
