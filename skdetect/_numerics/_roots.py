"""Root finding over arrays, for functions whose every call is a batch of integrals."""

from collections.abc import Callable

import numpy as np

from .._typing import Array


def solve_increasing(
    func: Callable[[Array, Array], Array],
    start: Array,
    step: Array | float,
    limits: tuple[Array | float, Array | float],
    ftol: float,
) -> Array:
    """Find where each of many increasing functions is zero, or the limit that is nearest.

    ``func(x, rows)`` evaluates the functions numbered ``rows``, and may be infinite. Secant steps
    go outwards from ``start`` and fall back on bisection once the root is bracketed. Unlike
    SciPy's solvers this needs no bracket, which would cost as many calls as the solution.
    """
    count = len(start)
    floor, ceiling = (np.broadcast_to(limit, count) for limit in limits)
    root = np.empty(count)
    rows = np.arange(count)
    x = np.clip(start, floor, ceiling)
    low, high = np.full(count, -np.inf), np.full(count, np.inf)
    last_x, last_f = x - step, np.full(count, np.nan)
    earlier_move = np.full(count, np.inf)
    for iteration in range(400):
        if not rows.size:
            return root
        f = func(x, rows)
        low, high = np.where(f < 0, x, low), np.where(f > 0, x, high)
        with np.errstate(all="ignore"):
            move = np.abs(x - last_x)
            secant = x - f * (x - last_x) / (f - last_f)
            usable = (secant > low) & (secant < high) & np.isfinite(last_f)
            reach = np.abs(secant - x)
            outwards = np.where(
                usable, np.minimum(reach, 50 * move), move * (4 if iteration else 1)
            )
            inwards = np.where(usable & (reach < earlier_move / 2), secant, (low + high) / 2)
            new = np.where(np.isfinite(high - low), inwards, x - np.sign(f) * outwards)
            new = np.clip(new, floor[rows], ceiling[rows])
            # A secant step's error is about the product of the last two residuals.
            close = usable & (np.abs(f) < 1e3 * ftol) & (np.abs(f * last_f) < ftol * 1e-2)
        hit = np.abs(f) <= ftol
        root[rows] = np.where(hit, x, np.where(close, secant, new))
        going = ~(hit | close | (np.abs(new - x) <= 4e-16 * np.abs(x)))
        rows, low, high, earlier_move = rows[going], low[going], high[going], move[going]
        last_x, last_f, x = x[going], f[going], new[going]
    raise RuntimeError("The root search did not converge. Please report the sizes that you used.")


def bisect_floats(is_above: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Find the positive float where ``is_above`` turns true, by bisecting its bit pattern."""
    below, above = (np.array(end, float).view(np.int64) for end in (low, high))
    for _ in range(int((above - below).max(initial=0)).bit_length()):
        middle = below + ((above - below) >> 1)
        turned = is_above(np.asarray(middle).view(float))
        below, above = np.where(turned, below, middle), np.where(turned, middle, above)
    return above.view(float)
