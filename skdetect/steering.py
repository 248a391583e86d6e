"""Steering vectors, and subspaces that cover a sector.

**Sign convention.** Phase *advances* towards the source and with time: element ``n`` of a line
array carries ``exp(+2j * pi * spacing * n * sin(angle))``, and pulse ``m`` carries
``exp(+2j * pi * doppler * m)``. Angles are in degrees from broadside, positive towards the
higher-numbered elements. If your receiver has the other sign, conjugate the result.

Vectors have entries of modulus 1. Several angles give one column each, which is the layout of a
subspace; transpose it to get a ``bank`` for :func:`skdetect.scan`.
"""

import numpy as np
from numpy.typing import ArrayLike

from ._numerics import unit_columns
from ._typing import Array
from ._validation import (
    check_count,
    check_finite,
    check_number,
    check_probability,
    check_reals,
    read,
)

__all__ = [
    "angle_sector",
    "array_steering",
    "covering_subspace",
    "doppler_sector",
    "doppler_steering",
    "space_time_steering",
    "ula_steering",
]


def ula_steering(n_elements: int, angle_deg: ArrayLike, *, spacing: float = 0.5) -> Array:
    """Return the steering vectors of a uniform line array.

    Parameters
    ----------
    n_elements : int
        The number of elements.
    angle_deg : float or array-like of shape (n_angles,)
        Degrees from broadside.
    spacing : float, default=0.5
        The distance between elements, in wavelengths.

    Returns
    -------
    ndarray of shape (n_elements,) or (n_elements, n_angles)
        ``exp(+2j * pi * spacing * n * sin(angle))``.

    Examples
    --------
    >>> np.angle(ula_steering(3, 30.0), deg=True).round()
    array([  0.,  90., 180.])
    """
    count = check_count(n_elements, "n_elements", 1)
    return array_steering(check_number(spacing, "spacing", 0) * np.arange(count), angle_deg)


def array_steering(
    positions: ArrayLike,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike = 0.0,
    *,
    wavelength: float = 1.0,
) -> Array:
    """Return the far-field steering vectors of elements at any positions.

    Parameters
    ----------
    positions : array-like of shape (n_elements,), (n_elements, 2) or (n_elements, 3)
        Coordinates x, y, z; missing ones are zero. Broadside is +y.
    azimuth_deg : float or array-like of shape (n_angles,)
        Degrees from +y towards +x.
    elevation_deg : float or array-like of shape (n_angles,), default=0
        Degrees from the x-y plane towards +z.
    wavelength : float, default=1.0
        In the unit of ``positions``.

    Returns
    -------
    ndarray of shape (n_elements,) or (n_elements, n_angles)
        ``exp(+2j * pi * position @ direction / wavelength)``; the direction points at the source.
    """
    where = check_reals(positions, "positions")
    where = where[:, None] if where.ndim == 1 else where
    if where.ndim != 2 or where.shape[1] > 3:
        raise ValueError(f"positions must have shape (n_elements, 1 to 3); got {where.shape}.")
    azimuth, elevation = np.deg2rad(
        np.broadcast_arrays(
            check_reals(azimuth_deg, "the angle"), check_reals(elevation_deg, "elevation_deg")
        )
    )
    level = np.cos(elevation)
    direction = np.array([np.sin(azimuth) * level, np.cos(azimuth) * level, np.sin(elevation)])
    cycles = np.tensordot(where, direction[: where.shape[1]], 1)
    return np.exp(2j * np.pi * cycles / check_number(wavelength, "wavelength", 1e-300))


def doppler_steering(n_pulses: int, doppler: ArrayLike) -> Array:
    """Return the steering vectors of a uniform pulse train.

    Parameters
    ----------
    n_pulses : int
        The number of pulses.
    doppler : float or array-like of shape (n_dopplers,)
        Cycles per pulse: the Doppler frequency over the pulse repetition frequency.

    Returns
    -------
    ndarray of shape (n_pulses,) or (n_pulses, n_dopplers)
        ``exp(+2j * pi * doppler * m)``.
    """
    pulses = np.arange(check_count(n_pulses, "n_pulses", 1))
    return np.exp(2j * np.pi * np.multiply.outer(pulses, check_reals(doppler, "doppler")))


def space_time_steering(
    n_elements: int,
    n_pulses: int,
    angle_deg: ArrayLike,
    doppler: ArrayLike,
    *,
    spacing: float = 0.5,
) -> Array:
    """Return the steering vectors of a line array and a pulse train together.

    Parameters
    ----------
    n_elements, n_pulses : int
        The sizes of the array and of the train.
    angle_deg, doppler : float or array-like of shape (n_targets,)
        Degrees from broadside and cycles per pulse, broadcast against each other.
    spacing : float, default=0.5
        The distance between elements, in wavelengths.

    Returns
    -------
    ndarray of shape (n_pulses * n_elements,) or (n_pulses * n_elements, n_targets)
        ``kron(doppler vector, array vector)``: a (pulse, element) block flattened in C order.
    """
    angles, dopplers = np.broadcast_arrays(angle_deg, doppler)
    space = ula_steering(n_elements, angles, spacing=spacing)
    return (doppler_steering(n_pulses, dopplers)[:, None] * space).reshape(-1, *angles.shape)


def covering_subspace(
    vectors: ArrayLike, *, rank: int | None = None, coverage: float = 0.99
) -> Array:
    """Return a small orthonormal basis that nearly holds every given vector.

    Parameters
    ----------
    vectors : array-like of shape (n_channels, n_vectors)
        Steering vectors sampled densely over the sector.
    rank : int, optional
        The number of leading singular vectors to keep. It overrides ``coverage``.
    coverage : float, default=0.99
        The share of its energy that the worst vector must keep. For an interference subspace,
        ``1 - coverage`` is what leaks: a jammer 40 dB above the noise needs ``1 - 1e-5``.

    Returns
    -------
    ndarray of shape (n_channels, rank)
        The basis.
    """
    columns = read(vectors, "vectors").values
    if columns.ndim != 2:
        raise ValueError(f"vectors must have shape (n_channels, n_vectors); got {columns.shape}.")
    check_finite(columns, "vectors")
    columns = unit_columns(columns.astype(np.result_type(columns, float)))
    basis = np.linalg.svd(columns, full_matrices=False)[0]
    if rank is None:
        lost = np.cumsum(np.abs(basis.conj().T @ columns)[::-1] ** 2, axis=0).max(axis=1)
        rank = max(1, int(np.sum(lost > 1 - check_probability(coverage, "coverage"))))
    if check_count(rank, "rank", 1) > basis.shape[1]:
        raise ValueError(f"rank can be at most {basis.shape[1]} here; got {rank}.")
    return basis[:, : int(rank)]


def angle_sector(
    n_elements: int,
    low_deg: float,
    high_deg: float,
    *,
    spacing: float = 0.5,
    rank: int | None = None,
    coverage: float = 0.99,
) -> Array:
    """Return a basis that covers a sector of angle of a uniform line array.

    Parameters
    ----------
    n_elements : int
        The number of elements.
    low_deg, high_deg : float
        The edges of the sector, in degrees from broadside.
    spacing : float, default=0.5
        The distance between elements, in wavelengths.
    rank, coverage : int and float, optional
        As in :func:`covering_subspace`.

    Returns
    -------
    ndarray of shape (n_elements, rank)
        An orthonormal basis.

    Examples
    --------
    >>> angle_sector(8, -5, 5).shape
    (8, 3)
    """
    angles = _grid(low_deg, high_deg, n_elements)
    vectors = ula_steering(n_elements, angles, spacing=spacing)
    return covering_subspace(vectors, rank=rank, coverage=coverage)


def doppler_sector(
    n_pulses: int, low: float, high: float, *, rank: int | None = None, coverage: float = 0.99
) -> Array:
    """Return a basis that covers a band of Doppler.

    Parameters
    ----------
    n_pulses : int
        The number of pulses.
    low, high : float
        The edges of the band, in cycles per pulse.
    rank, coverage : int and float, optional
        As in :func:`covering_subspace`.

    Returns
    -------
    ndarray of shape (n_pulses, rank)
        An orthonormal basis.
    """
    vectors = doppler_steering(n_pulses, _grid(low, high, n_pulses))
    return covering_subspace(vectors, rank=rank, coverage=coverage)


def _grid(low: float, high: float, n_channels: int) -> Array:
    low = check_number(low, "the sector's lower edge")
    high = check_number(high, "the sector's upper edge", low)
    return np.linspace(low, high, 8 * check_count(n_channels, "the number of channels", 1) + 1)
