"""Blends of a sample covariance with the identity."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ._linalg import energy


class Blend(NamedTuple):
    """``sample * C + (power * mean channel power + constant) * I``, for a sample covariance C.

    If ``optimal``, Ledoit and Wolf's weight w gives ``sample = 1 - w`` and ``power = w`` instead.
    """

    sample: float
    power: float
    constant: float
    optimal: bool = False

    def weights(self, gram: Array, energies: Array, n: int) -> tuple[Array, Array]:
        """Return the weights of C and of I, for K snapshots of ``n`` channels with these energies.

        ``gram`` is C, or the K x K matrix of the snapshots' inner products over K.
        """
        power = energies.mean(axis=-1) / n
        if not self.optimal:
            return np.full(power.shape, self.sample), np.asarray(self.power * power + self.constant)
        unit = np.where(power > 0, power, 1)[..., None]
        square = energy(gram / unit[..., None]).sum(axis=-1)
        variance = (np.mean((energies / unit) ** 2, axis=-1) - square) / energies.shape[-1]
        weight = np.asarray(np.clip(variance / np.maximum(square - n, 1e-100), 0, 1))
        return np.asarray(1 - weight), np.asarray(weight * power)
