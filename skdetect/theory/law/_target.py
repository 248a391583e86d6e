"""A target after whitening: how strong it is, how well it fits, and how it is drawn."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from ..._numerics import gaussian, split_space, unit_vectors
from ..._typing import Array
from ..._validation import (
    check_covariance,
    check_finite,
    check_subspaces,
    covariance_gains,
    read,
    swerling_shape,
)


def signal_match(
    signal: ArrayLike,
    covariance: ArrayLike,
    *,
    signal_subspace: ArrayLike | None = None,
    interference_subspace: ArrayLike | None = None,
) -> tuple[Any, Any]:
    """Return the ``sinr_db`` and ``cos2`` of a signal, ready for :meth:`Performance.pd`.

    Parameters
    ----------
    signal : array-like of shape (n_channels,) or (n_signals, n_channels)
        The noise-free signal, amplitude included.
    covariance : array-like of shape (n_channels, n_channels)
        The true covariance of the noise and clutter, ``E[x x^H]``.
    signal_subspace : array-like of shape (n_channels, rank), optional
        The subspace that the detector assumes. By default, the whole space.
    interference_subspace : array-like of shape (n_channels, rank), optional
        The subspace that the detector projects out.

    Returns
    -------
    sinr_db : float or ndarray of shape (n_signals,)
        The energy left once the signal is whitened and the interference projected out.
    cos2 : float or ndarray of shape (n_signals,)
        The share of that energy inside the signal subspace.

    Examples
    --------
    >>> sinr_db, cos2 = signal_match([3, 1], np.eye(2), signal_subspace=[1, 0])
    >>> round(sinr_db, 6), round(cos2, 6)
    (10.0, 0.9)
    """
    matrix, factor, channels = check_covariance(covariance)
    N, data = len(matrix), read(signal, "signal")
    is_column = data.values.shape == (N, 1)
    array = channels.arrange(data, "signal", axis=0 if is_column else max(data.values.ndim - 1, 0))
    if is_column:
        array = array[:, 0]
    if array.ndim not in (1, 2) or array.shape[-1] != N:
        raise ValueError(f"signal must have shape ({N},) or (n_signals, {N}); got {array.shape}.")
    check_finite(array, "signal")
    gains = covariance_gains(matrix)
    H, J = check_subspaces(signal_subspace, interference_subspace, channels, "complex", gains)

    def whiten(columns: Any) -> Any:
        return None if columns is None else solve_triangular(factor, columns, lower=True)

    _, inside, outside = (
        np.sum(np.abs(basis.conj().T @ whiten(array.T.astype(complex))) ** 2, axis=0)
        for basis in split_space(whiten(H), whiten(J))
    )
    total = inside + outside
    with np.errstate(divide="ignore", invalid="ignore"):
        sinr_db, cos2 = 10 * np.log10(total), np.where(total > 0, inside / total, 1.0)
    return (sinr_db, cos2) if array.ndim == 2 else (float(sinr_db), float(cos2))


def output_sinr(
    signal: ArrayLike, covariance: ArrayLike, *, interference_subspace: ArrayLike | None = None
) -> Any:
    """Return the paper's SINR of a signal, in dB: the ``sinr_db`` used throughout.

    It is the energy left once the signal is whitened and the interference projected out. The
    arguments are those of :func:`signal_match`, and it is the first of that function's results.

    Examples
    --------
    >>> round(output_sinr([10, 50], np.eye(2), interference_subspace=[0, 1]), 6)
    20.0
    """
    return signal_match(signal, covariance, interference_subspace=interference_subspace)[0]


def draw_target(
    rng: np.random.Generator,
    shape: tuple[int, ...],
    ranks: tuple[int, int],
    field: str,
    cos2: Array,
    swerling: float,
) -> tuple[Array, Array]:
    """Return coordinates in and out of the signal subspace; the last of ``shape`` is the looks.

    Their energies add up to 1 on average. Each look has its own direction in the subspace. The
    part outside has one direction, and the phases of the first coordinate: at rank one, the looks
    are multiples of one steering vector. It has no coordinates if ``cos2`` is 1.
    """
    inside, share = unit_vectors(gaussian(rng, (*shape, ranks[0]), field)), cos2[..., None, None]
    outside = inside[..., :0]
    if (share < 1).any():
        if not ranks[1]:
            raise ValueError("cos2 < 1 needs room outside the two subspaces; lower a rank.")
        phases = unit_vectors(inside[..., :1] * inside[..., :1, :1].conj())
        outside = phases * unit_vectors(gaussian(rng, (*shape[:-1], 1, ranks[1]), field))
    gain: Array = np.ones(1)
    if k := float(swerling_shape(swerling)):
        gain = rng.gamma(k, 1 / k, shape if swerling in (2, 4) else (*shape[:-1], 1))
    gain = gain[..., None] / shape[-1]
    return np.sqrt(gain * share) * inside, np.sqrt(gain * (1 - share)) * outside
