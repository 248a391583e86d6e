"""A detector from a user's own statistic."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from ..theory import InvariantLaw, Rule, check_growth
from ._base import BaseDetector
from ._docs import fill_docstring

_PROBES = np.geomspace(1e-6, 1e6, 25)  # values of m1 and m2, from far under noise to 60 dB over it


@fill_docstring
class InvariantDetector(BaseDetector):
    """Any statistic of the maximal invariant, with exact thresholds, p-values and curves.

    Parameters
    ----------
    func : callable
        ``func(m1, m2)``, elementwise on NumPy arrays. It must grow with ``m1``, which is checked.
        To pickle the detector, use a module-level function and not a lambda.
    {subspaces}
    {options}

    {attributes}

    Examples
    --------
    >>> mine = InvariantDetector(func=lambda m1, m2: m1 / np.sqrt(1 + m2))
    >>> round(mine.performance(8, 12, 2, 4).required_sinr(pd=0.9), 2)
    16.22
    """

    def __init__(
        self,
        func: Callable[[Array, Array], Array] | None = None,
        signal_subspace: ArrayLike | None = None,
        interference_subspace: ArrayLike | None = None,
        *,
        pfa: float = 1e-4,
        threshold: float | None = None,
        field: str = "auto",
        assume_centered: bool = True,
        covariance: Any = "sample",
        response: str = "statistic",
        signal_model: str = "additive",
        alternative: str = "two-sided",
        confidence: float | None = None,
        reduce: ArrayLike | None = None,
    ) -> None:
        super().__init__(
            signal_subspace,
            interference_subspace,
            pfa=pfa,
            threshold=threshold,
            field=field,
            assume_centered=assume_centered,
            covariance=covariance,
            response=response,
            signal_model=signal_model,
            alternative=alternative,
            confidence=confidence,
            reduce=reduce,
        )
        self.func = func

    @staticmethod
    def _rule(law: InvariantLaw, *arguments: Any) -> Rule:
        return Rule(*arguments)

    def _arguments(self, law: InvariantLaw) -> tuple[Any, ...]:
        if not callable(self.func):
            raise ValueError(
                f"func must be a function such as lambda m1, m2: m1 / (1 + m2); got {self.func!r}."
            )
        check_growth(self.func, law)
        return (self.func,)

    def _fingerprint(self, arguments: tuple[Any, ...]) -> Hashable:
        # A function that reads a global variable is another statistic once that variable changes.
        return Rule(*arguments).at(_PROBES[:, None], _PROBES).tobytes()
