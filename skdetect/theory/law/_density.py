"""The joint law of (p1, p2): its density, a sampler, and its likelihood ratio as a rule."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlog1py, xlogy

from ..._numerics import LogKummer, log_beta
from ..._typing import Array, Seed
from ..._validation import (
    as_generator,
    check_cos2,
    check_count,
    check_memory,
    check_reals,
    power_ratio,
)
from ._invariant import InvariantLaw, Sizes
from ._rule import Rule


def invariant_pdf(
    p1: ArrayLike,
    p2: ArrayLike,
    *,
    n_channels: int,
    n_secondary: int,
    signal_rank: int | None = None,
    interference_rank: int = 0,
    sinr_db: ArrayLike = -np.inf,
    field: str = "complex",
    assume_centered: bool = True,
) -> Any:
    """Return the joint density of the maximal invariant (the paper's Proposition 2).

    Parameters
    ----------
    p1, p2 : array-like
        Points of the unit square. Where the two ranks fill the space, ``p2`` is always 1: it is
        ignored, and the result is the density of ``p1``.
    n_channels, n_secondary, signal_rank, interference_rank : int
        N, K, r and t. No ``signal_rank`` means N - t.
    sinr_db : array-like, default=-inf
        Output SINR. The default is H0.
    field : {"complex", "real"}, default="complex"
        The kind of data.
    assume_centered : bool, default=True
        False if the mean is estimated from the secondary data.

    Returns
    -------
    float or ndarray
        The density, broadcast over ``p1``, ``p2`` and ``sinr_db``.

    Examples
    --------
    >>> round(invariant_pdf(0.5, 0.5, n_channels=2, n_secondary=2, signal_rank=1), 6)
    1.0
    """
    sizes = n_channels, n_secondary, signal_rank, interference_rank
    law = Sizes.checked(*sizes, field, assume_centered).law()
    x, y, sinr = np.broadcast_arrays(
        check_reals(p1, "p1"), check_reals(p2, "p2"), power_ratio(sinr_db)
    )
    if law.d == 0:
        y = np.ones(x.shape)
    inside = (x > 0) & (x <= 1) & (y > 0) & (y <= 1)
    x, y = np.where(inside, x, 0.5), np.where(inside, y, 0.5)
    log_pdf = _log_beta_pdf(x, law.b, law.a) + log_likelihood_ratio(law, sinr, x, 1 - x, y)
    if law.d:
        log_pdf = log_pdf + _log_beta_pdf(y, law.a + law.b, law.c)
    density = np.where(inside, np.exp(log_pdf), 0)
    return density if density.ndim else float(density)


def _log_beta_pdf(x: Array, a: float, b: float) -> Array:
    return xlogy(a - 1, x) + xlog1py(b - 1, -x) - log_beta(a, b)


def sample_invariant(
    n_samples: int,
    *,
    n_channels: int,
    n_secondary: int,
    signal_rank: int | None = None,
    interference_rank: int = 0,
    sinr_db: ArrayLike = -np.inf,
    cos2: ArrayLike = 1.0,
    field: str = "complex",
    assume_centered: bool = True,
    random_state: Seed = None,
) -> Array:
    """Draw (p1, p2) from its exact law, as if each draw had its own secondary data.

    Parameters
    ----------
    n_samples : int
        The number of draws.
    n_channels, n_secondary, signal_rank, interference_rank, field, assume_centered
        As in :func:`invariant_pdf`.
    sinr_db : float or array-like of shape (n_samples,), default=-inf
        Output SINR. The default is H0.
    cos2 : float or array-like of shape (n_samples,), default=1.0
        Share of the signal energy inside the signal subspace.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    ndarray of shape (n_samples, 2)
        Columns ``p1`` and ``p2``.

    Examples
    --------
    >>> sample_invariant(5, n_channels=8, n_secondary=16, signal_rank=1, random_state=0).shape
    (5, 2)
    """
    sizes = n_channels, n_secondary, signal_rank, interference_rank
    law = Sizes.checked(*sizes, field, assume_centered).law()
    share = check_cos2(cos2)
    law.check_mismatch(share)
    count = check_count(n_samples, "n_samples")
    check_memory(64 * count, f"n_samples={count}", "Draw them in several calls.")
    sinr = np.broadcast_to(power_ratio(sinr_db), count)
    tau, m2 = draw(law, sinr, share, as_generator(random_state))
    return 1 / (1 + np.column_stack([tau, m2]))


def draw(
    law: InvariantLaw, sinr: Array, cos2: Array | float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw ``tau`` and ``m2`` once for each SINR, given as a power ratio."""

    def ratio(a: float, b: float, mean: Array) -> Array:
        return rng.noncentral_chisquare(2 * a, 2 * mean) / rng.chisquare(2 * b, sinr.shape)

    mean = law.gain * sinr
    m2 = ratio(law.c, law.a + law.b, mean * (1 - cos2)) if law.d else np.zeros(sinr.shape)
    return ratio(law.a, law.b, mean * cos2 / (1 + m2)), m2


def log_likelihood_ratio(law: InvariantLaw, sinr: Any, p1: Array, rest: Array, p2: Array) -> Array:
    """Return the log of the paper's MPID statistic; ``rest`` is ``1 - p1``."""
    mean = law.gain * sinr * p2
    return LogKummer(law.a, law.b)(mean * rest) - mean * p1


def likelihood_rule(law: InvariantLaw, sinr: Any) -> Rule:
    """Return the most powerful invariant rule for an SINR given as a power ratio."""
    g, full = LogKummer(law.a, law.b), law.gain * np.asarray(sinr)

    def statistic(m1: Array, m2: Array) -> Array:
        total = 1 + m1 + m2
        return log_likelihood_ratio(law, sinr, (1 + m2) / total, m1 / total, 1 / (1 + m2))

    def boundary(eta: Array, m2: Array) -> Array:
        # With z = mean * (1 - p1), the statistic is z + g(z) - mean, and tau = z / (mean - z).
        mean = full / (1 + m2)
        z, value = g.solve(np.maximum(eta + mean, 0), linear=1.0)
        room = np.where(np.abs(eta) + value < mean, value - eta, mean - z)
        return np.where(z > 0, z / np.maximum(room, 1e-300 * z + 1e-320), 0)

    def kink(eta: Array) -> Array:
        # The statistic runs from -mean at tau = 0 to g(mean) at tau = inf.
        mean = np.where(eta > 0, g.solve(np.maximum(eta, 0), linear=0.0)[0], np.abs(eta))
        return full / mean - 1

    return Rule(statistic, boundary, kink, bounds=(-full, g(full)))
