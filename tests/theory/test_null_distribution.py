"""The density and the support of every kind of null law."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skdetect import ABORT, ACE, GLRT, LMPID, MPID, EnergyDetector
from skdetect.theory import known_covariance

from ..support import make

LEVELS = np.array([1e-9, 1e-3, 0.5, 0.99, 1 - 1e-9])


@pytest.mark.parametrize(
    ("performance", "known"),
    [
        *((GLRT().performance(4, K, 1), stats.betaprime(1, K - 3)) for K in (5, 10**4, 10**7)),
        (GLRT(field="real").performance(4, 50, 1), stats.betaprime(0.5, 23.5)),
        (EnergyDetector().performance(6, 10**5, 1), stats.betaprime(6, 10**5 - 5)),
        (known_covariance(1), stats.expon()),
        (known_covariance(400, field="real"), stats.chi2(400)),
    ],
)
def test_against_scipy(performance, known):
    law, x = performance.null_distribution(), known.ppf(LEVELS)
    assert law.support() == (0, np.inf)
    assert_allclose(law.pdf(x), known.pdf(x), rtol=1e-5)
    assert_allclose(law.cdf(x), LEVELS, rtol=1e-6)
    assert law.pdf([-1, np.inf]).tolist() == [0, 0]


def test_the_density_at_a_bound_and_the_large_sample_limit():
    assert GLRT().performance(4, 9, 1).null_distribution().pdf(0) == pytest.approx(6, rel=1e-5)
    x = np.array([0.01, 0.5, 0.9])
    law = ACE().performance(4, 10**6, 1).null_distribution()
    assert_allclose(law.pdf(x), stats.beta(1, 3).pdf(x), rtol=1e-4)


@pytest.mark.parametrize(
    ("detector", "K", "support"),
    [
        (ABORT(), 10**6, (0, 1)),
        (LMPID(), 9, (-1, 6)),
        (make("InvariantDetector"), 9, (0, np.inf)),
        (GLRT(covariance="persymmetric"), 9, (0, np.inf)),
        (ACE(covariance="persymmetric"), 9, (0, 1)),
    ],
)
def test_the_density_integrates_to_the_rates(detector, K, support):
    law = detector.performance(4, K, 1).null_distribution()
    assert_allclose(law.support(), support, atol=1e-30)
    x = np.linspace(*law.ppf([0.3, 0.8]), 100)
    assert np.trapezoid(law.pdf(x), x) == pytest.approx(0.5, rel=2e-3)


def test_the_bound_has_no_single_law():
    with pytest.raises(ValueError, match="clairvoyant"):
        MPID(sinr_db=None).performance(4, 9, 1).null_distribution()
