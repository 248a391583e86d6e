"""Invariant detectors that trade some power for rejecting signals from other directions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._validation import check_number
from ..theory import InvariantLaw, Rule, ratio_rule
from ._base import BaseDetector
from ._docs import fill_docstring


@fill_docstring
class ACE(BaseDetector):
    """The adaptive coherence estimator, ``m1 / (m1 + m2)``; also known as ASD and ANMF.

    It keeps its Pfa when the test cell's power differs from the training cells', and with
    ``covariance="tyler"`` when every cell has its own power. An all-zero snapshot scores 0. See
    S. Kraut and L. L. Scharf, IEEE Trans. Signal Processing, 1999.

    {parameters_and_attributes}

    Examples
    --------
    >>> round(ACE().performance(8, 16, signal_rank=1).threshold(pfa=1e-6), 6)
    0.938889
    """

    _scale_invariant = True

    @staticmethod
    def _rule(law: InvariantLaw, *arguments: Any) -> Rule:
        return Rule(
            statistic=lambda m1, m2: m1 / np.maximum(m1 + m2, 5e-324),
            boundary=lambda eta, m2: eta / (1 - eta) * m2 / (1 + m2),
            bounds=(0.0, 1.0),
            unbounded=ratio_rule,
        )

    def _arguments(self, law: InvariantLaw) -> tuple[Any, ...]:
        if law.d == 0:
            raise ValueError(
                f"ACE is 1 for every snapshot when the signal subspace fills all {law.r} "
                "feature(s) outside the interference. Give a smaller signal_subspace, or use "
                "EnergyDetector."
            )
        return ()


@fill_docstring
class Rao(BaseDetector):
    """Rao's test, ``p2 (1 - p1)``; also the Durbin test. Its Pd can level off below 1.

    See A. De Maio, IEEE Trans. Signal Processing, 2007.

    {parameters_and_attributes}

    Examples
    --------
    >>> Rao().performance(8, 16, signal_rank=1).pd(sinr_db=20, cos2=0.6) < 1e-3
    True
    """

    @staticmethod
    def _rule(law: InvariantLaw, *arguments: Any) -> Rule:
        return Rule(
            statistic=lambda m1, m2: m1 / (1 + m1 + m2) / (1 + m2),
            boundary=lambda eta, m2: eta * (1 + m2) / np.maximum(1 - eta - eta * m2, 0),
            kink=lambda eta: (1 - eta) / eta,
            bounds=(0.0, 1.0),
        )


@fill_docstring
class ABORT(BaseDetector):
    """The adaptive beamformer orthogonal rejection test, ``(1 + m1) / (2 + m1 + m2)``.

    See N. B. Pulsone and C. M. Rader, IEEE Trans. Signal Processing, 2001.

    {parameters_and_attributes}

    Examples
    --------
    >>> 0.5 < ABORT().performance(8, 16, signal_rank=1).threshold(pfa=1e-4) < 1
    True
    """

    @staticmethod
    def _rule(law: InvariantLaw, *arguments: Any) -> Rule:
        return Rule(
            statistic=lambda m1, m2: (1 + m1) / (2 + m1 + m2),
            boundary=lambda eta, m2: eta / (1 - eta) - 1 / (1 + m2),
            onset=lambda eta: (1 - 2 * eta) / eta,
            bounds=(0.0 if law.d else 0.5, 1.0),
            unbounded=ABORT._odds_rule,
        )

    @staticmethod
    def _odds_rule(law: InvariantLaw) -> Rule:
        return Rule(
            statistic=lambda m1, m2: (1 + m1) / (1 + m2),
            boundary=lambda eta, m2: eta - 1 / (1 + m2),
            onset=lambda eta: (1 - eta) / eta,
        )


@fill_docstring
class WABORT(BaseDetector):
    """The whitened ABORT, ``(1 + m1 + m2) / (1 + m2)**2``: more selective than ABORT.

    See F. Bandiera, O. Besson and G. Ricci, IEEE Trans. Signal Processing, 2008.

    {parameters_and_attributes}

    Examples
    --------
    >>> WABORT().performance(8, 16, signal_rank=1).threshold(pfa=1e-4) > 1
    True
    """

    @staticmethod
    def _rule(law: InvariantLaw, *arguments: Any) -> Rule:
        return Rule(
            statistic=lambda m1, m2: (1 + m1 / (1 + m2)) / (1 + m2),
            boundary=lambda eta, m2: eta - 1 + eta * m2,
            onset=lambda eta: (1 - eta) / eta,
            bounds=(0.0 if law.d else 1.0, np.inf),
        )


@fill_docstring
class Kalson(BaseDetector):
    """Kalson's tunable test, ``m1 / (1 + epsilon m2)``.

    See S. Z. Kalson, IEEE Trans. AES, 1992.

    Parameters
    ----------
    {subspaces}
    epsilon : float, default=1.0
        0 gives the two-step GLRT and 1 the GLRT; larger values are more selective still.
    {options}

    {attributes}

    Examples
    --------
    >>> round(Kalson(epsilon=1.0).performance(8, 12, 2, 4).threshold(pfa=1e-4), 6)
    2.476137
    """

    def __init__(
        self,
        signal_subspace: ArrayLike | None = None,
        interference_subspace: ArrayLike | None = None,
        *,
        epsilon: float = 1.0,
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
        self.epsilon = epsilon

    @staticmethod
    def _rule(law: InvariantLaw, *arguments: Any) -> Rule:
        (epsilon,) = arguments
        return Rule(
            statistic=lambda m1, m2: m1 / (1 + epsilon * m2),
            boundary=lambda eta, m2: eta * ((1 + epsilon * m2) / (1 + m2)),
        )

    def _arguments(self, law: InvariantLaw) -> tuple[Any, ...]:
        return (check_number(self.epsilon, "epsilon", 0),)
