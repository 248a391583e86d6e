"""The tail of a quadratic form in Gaussian variables, definite or not."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._typing import Array

_STEP, _BEND = 0.2, 0.4  # of the trapezoidal rule, and of its hyperbola


class QuadraticForm(NamedTuple):
    """Sums of ``weights`` times independent gamma variables, over the last axis.

    Each variable's shape is ``shapes`` plus a Poisson count of mean ``shifts``. Some weight in
    each sum must be positive.
    """

    weights: Array
    shapes: Array
    shifts: Array

    def saddle(self, level: float) -> tuple[Array, Array]:
        """Return the tilt ``s`` that moves each sum to ``level``, and ``1 - s * weights``."""
        top = self.weights.max(axis=-1, keepdims=True)
        ratio, x = self.weights / top, np.zeros(top.shape)
        central, shifted = ratio * self.shapes, ratio * self.shifts
        for step in 64 / 2.0 ** np.arange(16):  # bisection in the log odds of s * top
            inverse = 1 / np.maximum(1 - expit(x) * ratio, expit(-x))
            mean = np.einsum("ij,ij->i", central + shifted * inverse, inverse)[:, None]
            x = x - step * np.sign(mean - 1 / expit(x) - level / top)
        room = np.maximum(1 - expit(x) * ratio, expit(-x))
        return (expit(x) / top)[:, 0], room

    def log_tail(self, level: float, rough: bool = False) -> Array:
        """Return ``log P(sum > level)``, to 1e-5; if ``rough``, by the saddle point alone.

        It inverts the moment generating function along a hyperbola through the saddle point.
        """
        s, room = self.saddle(level)
        tilted, shifts = self.weights / room, self.shifts / room
        width = 1 / np.sqrt(np.sum(tilted**2 * (self.shapes + 2 * shifts), axis=-1) + s**-2)
        peak = np.sum(shifts - self.shifts - self.shapes * np.log(room), axis=-1) - s * level
        peak += np.log(width / s)
        if rough:
            return peak - np.log(2 * np.pi) / 2
        bend, total = _BEND * np.sign(level), np.full(len(s), 0.5)
        for u in _STEP * np.arange(1, 400):
            move = width * (1j * np.sinh(u) + bend * (np.cosh(u) - 1))
            z = 1 - move[:, None] * tilted
            log_z = np.log(z.real**2 + z.imag**2) / 2 + 1j * np.arctan2(z.imag, z.real)
            exponent = np.sum(shifts * (1 / z - 1) - self.shapes * log_z, axis=-1) - move * level
            term = np.exp(exponent) / (1 + move / s) * (np.cosh(u) - 1j * bend * np.sinh(u))
            total += term.real
            if np.abs(term).max() < 1e-7:
                break
        return np.minimum(peak + np.log(total * _STEP / np.pi), 0)
