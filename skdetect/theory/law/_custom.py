"""What must be found out about a user's statistic before its law can be integrated.

It must grow with m1. Its steps, kinks and narrow peaks in m2 must be located: quadrature resolves
those that it meets, but a narrow one can lie between its first nodes.
"""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..._numerics import prime_quantile
from ..._typing import Array
from ._invariant import InvariantLaw
from ._rule import Rule

_POINTS = 2**16  # in log m2, so that a band of 0.1% is seen
# Roughness is a fourth difference over the statistic's spread. A smooth one's is below 1e-8.
_NOTICED, _MOST_NOTICED = 1e-8, 64
_SHARP, _MOST_SHARP = 1e-5, 40  # the quadrature can follow only so many at once


def check_growth(func: Callable[[Array, Array], Array], law: InvariantLaw) -> None:
    """Raise unless the statistic is real, has its arguments' shape and grows with ``m1``."""
    levels = np.linspace(-28, 28, 225)
    tau = prime_quantile(levels, law.a, law.b)
    tau = np.r_[tau, np.geomspace(2 * tau[-1], max(1e12, 1e3 * tau[-1]), 60)]
    m2 = prime_quantile(levels[::4], law.c, law.a + law.b) if law.d else np.zeros(1)
    tau, m2 = np.meshgrid(tau, m2)
    m1 = tau * (1 + m2)
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(func(m1, m2))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"func must take two NumPy arrays, m1 and m2, but raised: {error}. Use NumPy's "
            "functions (np.log, np.maximum, np.where) in place of math, max and if."
        ) from error
    if values.shape != m1.shape or values.dtype.kind != "f" or np.isnan(values).any():
        raise ValueError("func must return one real number, not NaN, for each pair (m1, m2).")
    with np.errstate(invalid="ignore"):
        rise = np.diff(values, axis=1)
        falls = rise < -1e-12 * np.abs(values[:, 1:])
    if falls.any():
        i, j = np.argwhere(falls)[0]
        raise ValueError(
            f"func must grow with m1, but at m2 = {m2[i, j]:.3g} it falls between m1 = "
            f"{m1[i, j]:.3g} and {m1[i, j + 1]:.3g}. If low values mean a target, negate it."
        )
    usual = np.flatnonzero((levels >= -5) & (levels < 5))  # 99% of what noise gives
    if not (rise[len(rise) // 2, usual] > 0).all():
        raise ValueError(
            "func must grow with m1, but it is flat over values that noise often gives, so "
            "no threshold has an exact Pfa. Remove any clipping or rounding."
            + ("" if law.d else " Note that m2 is zero without a signal_subspace.")
        )


def rough_points(rule: Rule, law: InvariantLaw, low: float, high: float) -> Array:
    """Return values of ``log m2`` on either side of the roughest places in ``(low, high)``."""
    grid, tau = np.linspace(low, high, _POINTS), prime_quantile([-3, 3, 9, 20], law.a, law.b)
    values, typical = rule.at(tau[:, None], np.exp(grid)), rule.at(tau, law.c / (law.a + law.b))
    with np.errstate(all="ignore"):
        spread = np.maximum(values, values[1]) - values[0]
        # Keep rounding errors from counting where the spread vanishes.
        spread += 1e-3 * np.abs(values) + 1e-6 * (typical[1] - typical[0])
        roughness = np.nan_to_num(np.abs(np.diff(values, 4)) / spread[:, 2:-2]).max(axis=0)
    # One step disturbs four neighbouring differences, and should count once.
    is_peak = (roughness == maximum_filter1d(roughness, 7)) & (np.diff(roughness, prepend=0) > 0)
    peaks = np.flatnonzero(is_peak & (roughness > _NOTICED))
    heights = roughness[peaks]
    if np.sum(heights > _SHARP) > _MOST_SHARP:
        raise ValueError(
            f"func has more than {_MOST_SHARP} steps or sharp kinks in m2, too many to integrate "
            "exactly. Smooth it, as with a spline, and compute it in double precision."
        )
    centres = grid[2 + peaks[np.argsort(-heights)[:_MOST_NOTICED]]]
    return np.add.outer(centres, np.array([-5, 5]) * (grid[1] - grid[0])).ravel()
