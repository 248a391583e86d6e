"""Values that are not samples of the scene."""

from .._typing import Array
from ._evidence import Evidence
from ._finding import Details, Finding


def zeros_are_blanks(array: Array) -> bool:
    """Tell whether an all-zero snapshot means missing data: a few integers can be 0 by chance."""
    return array.dtype.kind in "fc" or array.shape[-1] >= 4


@Finding(
    "blanked rows",
    "{count} of the {total} secondary snapshots are all zero. Counting blanked rows in K lets "
    "through more false alarms than were asked for.",
    "Drop them.",
    at=("fit",),
)
def _blanked(evidence: Evidence) -> Details:
    Z = evidence.values
    count = (~Z.any(axis=1)).sum() if zeros_are_blanks(Z) and evidence.problem.model.cfar else 0
    return {"count": count, "total": len(Z)} if count else None
