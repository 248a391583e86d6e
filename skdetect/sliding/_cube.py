"""A scan's data and its maps, in memory. `_lazy` has their twins for Dask."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from .._survey import Evidence, survey
from .._typing import Array
from .._validation import Data, check_memory, has_imaginary_part
from .._warn import warn
from ..exceptions import DataWarning
from ._plan import ScanPlan
from ._run import run
from ._window import Span, strides_of


@dataclass(frozen=True)
class Maps:
    """The statistic of every cell, with a last axis for the members of the bank."""

    values: Any

    def apply(self, func: Callable[[Array], Array]) -> Any:
        """Return an elementwise function of the values."""
        return func(self.values)

    def each_block(self, func: Callable[[Array, Array], Any]) -> list[Any]:
        """Return ``func(block, index of its first cell)`` for every block."""
        return [func(self.values, np.zeros(self.values.ndim, int))]

    def compute(self, **kwargs: Any) -> "Maps":
        return self


class Cube:
    """Snapshots along the last axis, with NaN for masked values."""

    def __init__(self, data: Data) -> None:
        self.data, self.shape = replace(data, values=data.filled(), mask=None), data.values.shape
        self._evidence: Evidence | None = None

    def check_room(self, members: int) -> None:
        """Raise if the maps cannot fit in memory."""
        cells = prod(self.shape[:-1])
        check_memory(
            8 * cells * members,
            f"A result for {cells} cells and {members} member(s) of the bank",
            "Members are the bank's rows. Use fewer, scan a part of X, or pass a Dask array.",
        )

    def is_complex(self) -> bool:
        return has_imaginary_part(self.data.values)

    def evidence(self, field: str, spans: tuple[Span, ...], needed: bool) -> Evidence | None:
        """Return a sample of the data, or None if that is costly and it is not ``needed``."""
        self._evidence = self._evidence or Evidence(self.data, field)
        return self._evidence

    def inspect(self, plan: ScanPlan) -> Evidence:
        """Survey the data."""
        evidence = self.evidence(plan.problem.sizes.field, plan.spans, needed=True)
        assert evidence is not None
        evidence = evidence.given(plan.problem, strides_of(plan.spans, self.shape))
        survey("scan", evidence)
        return evidence

    def run(self, plan: ScanPlan, n_jobs: int | None, progress: bool) -> Maps:
        statistic = run(plan, self.inspect(plan), n_jobs, progress)
        warn_if_missing(count_missing(statistic), statistic.shape)
        return Maps(statistic)


def count_missing(statistic: Array) -> int:
    """Count the cells with no result, in bounded memory."""
    if not np.isnan((first := statistic[..., 0]).max(initial=0)):
        return 0
    return sum(np.isnan(first.flat[k : k + 2**20]).sum() for k in range(0, first.size, 2**20))


def warn_if_missing(missing: int, shape: tuple[int, ...]) -> None:
    if missing:
        warn(
            f"{missing} of {np.prod(shape[:-1])} cells have no result and give no detection: they "
            "depend on a snapshot that is NaN, inf, masked or blanked, or their training cells "
            "are singular.",
            DataWarning,
        )
