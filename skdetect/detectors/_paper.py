"""The five detectors of A. De Maio and D. Orlando's paper.

It is "Adaptive radar detection of a subspace signal embedded in subspace structured plus Gaussian
interference via invariance", IEEE Trans. Signal Processing, 2016.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import CovarianceModel, SampleCovariance
from .._validation import check_number, power_ratio
from ..theory import (
    ClairvoyantNull,
    InvariantLaw,
    NullLaw,
    Rule,
    RuleRecipe,
    Sizes,
    glrt_rule,
    likelihood_rule,
)
from ._base import BaseDetector
from ._docs import fill_docstring


@fill_docstring
class GLRT(BaseDetector):
    """The generalised likelihood ratio test, ``m1 / (1 + m2)``: the one to start with.

    It is the test of E. J. Kelly, "An adaptive detection algorithm", IEEE Trans. AES, 1986, and
    De Maio and Orlando's conditionally most powerful invariant test (alias ``CMPID``).

    {parameters_and_attributes}

    Examples
    --------
    >>> from skdetect.datasets import Scenario
    >>> scene = Scenario(8, signal_rank=2, interference_rank=4)
    >>> detector = GLRT(scene.signal_subspace, scene.interference_subspace, pfa=1e-4)
    >>> round(detector.fit(scene.sample_secondary(12, random_state=0)).threshold_, 6)
    2.476137
    >>> detector.predict(scene.sample_h1(4, sinr_db=25, random_state=1))
    array([1, 1, 1, 1])
    """

    @staticmethod
    def _rule(law: InvariantLaw, *arguments: Any) -> Rule:
        return glrt_rule(law)


@fill_docstring
class TwoStepGLRT(BaseDetector):
    """The two-step GLRT, ``m1``: the most tolerant of a mismatched signal subspace.

    It is the Wald test and the adaptive matched filter (alias ``AMF``) of Robey, Fuhrmann, Kelly
    and Nitzberg, IEEE Trans. AES, 1992. Some texts multiply it by K.

    {parameters_and_attributes}

    Examples
    --------
    >>> round(TwoStepGLRT().performance(8, 12, 2, 4).required_sinr(pd=0.9), 3)
    16.405
    """

    @staticmethod
    def _rule(law: InvariantLaw, *arguments: Any) -> Rule:
        return Rule(statistic=lambda m1, m2: m1, boundary=lambda eta, m2: eta / (1 + m2))


@fill_docstring
class EnergyDetector(BaseDetector):
    """The whitened energy outside the interference, ``m1 + m2``.

    It is the RX anomaly detector of I. S. Reed and X. Yu, IEEE Trans. ASSP, 1990. It ignores the
    signal subspace, and is the best invariant test if that and the interference fill the space.

    {parameters_and_attributes}

    Examples
    --------
    >>> round(EnergyDetector().performance(8, 12, 2, 4).threshold(pfa=1e-4), 6)
    3.722682
    """

    @staticmethod
    def _rule(law: InvariantLaw, *arguments: Any) -> Rule:
        return Rule(
            statistic=lambda m1, m2: m1 + m2,
            boundary=lambda eta, m2: (eta - m2) / (1 + m2),
            kink=lambda eta: eta,
            beta_prime=(law.a + law.c, law.b),
        )


@fill_docstring
class LMPID(BaseDetector):
    """The locally most powerful invariant test, ``(L / r) p2 (1 - p1) - p1 p2``.

    It is the best for very weak targets. With few snapshots its Pd levels off below 1.

    {parameters_and_attributes}

    Examples
    --------
    >>> LMPID().performance(8, 12, 4, 2).required_sinr(pd=0.99)
    inf
    """

    @staticmethod
    def _rule(law: InvariantLaw, *arguments: Any) -> Rule:
        top = law.L / law.r
        return Rule(
            statistic=lambda m1, m2: (top * m1 / (1 + m2) - 1) / (1 + m1 + m2),
            boundary=lambda eta, m2: (1 + eta + eta * m2) / np.maximum(top - eta - eta * m2, 0),
            kink=lambda eta: np.where(eta > 0, top - eta, 1 + eta) / np.abs(eta),
            bounds=(-1.0, top),
        )


@fill_docstring
class MPID(BaseDetector):
    """The most powerful invariant test at one SINR: the log of the paper's likelihood ratio.

    Parameters
    ----------
    {subspaces}
    sinr_db : float, optional
        The SINR that the test is designed for. Without it the curves are the clairvoyant bound on
        every invariant test, matched at each SINR, and the detector cannot score data.
    {options}

    {attributes}

    Examples
    --------
    >>> round(MPID().performance(8, 12, 2, 4).required_sinr(pd=0.9), 3)
    16.207
    """

    def __init__(
        self,
        signal_subspace: ArrayLike | None = None,
        interference_subspace: ArrayLike | None = None,
        *,
        sinr_db: float | None = None,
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
        self.sinr_db = sinr_db

    @staticmethod
    def _rule(law: InvariantLaw, *arguments: Any) -> Rule:
        return likelihood_rule(law, *arguments)

    def _arguments(self, law: InvariantLaw) -> tuple[Any, ...]:
        if self.sinr_db is None:
            return (None,)
        return (float(power_ratio(check_number(self.sinr_db, "sinr_db", -300, 300))),)

    def _null(self, recipe: RuleRecipe, sizes: Sizes, model: CovarianceModel) -> NullLaw:
        if self.sinr_db is not None:
            return super()._null(recipe, sizes, model)
        if not isinstance(model, SampleCovariance):
            raise ValueError(
                "The clairvoyant bound exists only for covariance='sample'. Use that, or design "
                "the test for one SINR with MPID(sinr_db=...)."
            )
        return ClairvoyantNull(recipe)


CMPID = GLRT
AMF = TwoStepGLRT
