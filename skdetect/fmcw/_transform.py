"""The windows and FFTs that turn chirps into a range-Doppler cube."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import fft

from .._optional import require
from .._typing import Array
from .._validation import Data, check_memory, check_option, read
from ._capture import check_samples, check_shape
from ._chirps import Chirps

_DIMS = "chirp", "antenna", "sample"


def range_doppler(
    adc: Any,
    *,
    sample_rate: float,
    slope: float,
    chirp_period: float,
    carrier: float,
    n_tx: int = 1,
    window: Any = "hann",
    remove_static: bool = False,
) -> Any:
    """Return the range-Doppler cube of an FMCW radar's raw samples.

    Parameters
    ----------
    adc : array-like of shape (..., n_chirps, n_antennas, n_samples)
        Complex or real samples, with each transmitter's antennas together, in the order in which
        the transmitters fire. Leading axes are frames. An xarray's dimensions ``chirp``,
        ``antenna`` and ``sample`` are found by name, in any order. A Dask array stays lazy.
    sample_rate : float
        The ADC's rate in Hz.
    slope : float
        The chirp's slope in Hz/s, which is negative if the frequency falls.
    chirp_period : float
        The time in seconds between two chirps of one transmitter.
    carrier : float
        The frequency in Hz that turns Doppler into velocity. The middle of the sampled sweep is
        exact; its start overstates speeds by 2% for a sweep of 3 GHz at 77 GHz.
    n_tx : int, default=1
        The number of transmitters, which take turns at equal intervals. The phase that a moving
        target gains between them is removed.
    window : str, tuple, callable or None, default="hann"
        The taper of both FFTs: what :func:`scipy.signal.get_window` takes, such as
        ``("kaiser", 8)``, or a function of the length, such as ``np.hanning``.
    remove_static : bool, default=False
        Subtract what is the same in every chirp. The bin of zero velocity is then exactly zero,
        which the detectors take as blank.

    Returns
    -------
    xarray.DataArray of shape (..., n_ranges, n_chirps, n_antennas)
        Its dimensions are ``range`` in metres, ``velocity`` in metres per second and positive when
        receding, and ``antenna``. Real samples give half as many ranges as complex ones. A complex
        tone in the middle of a cell keeps its amplitude, and single precision stays single. The
        attribute ``modulo`` of each coordinate tells ``objects`` that its axis is a circle.

    Warns
    -----
    DataWarning
        If the spectrum looks mirrored, as it does when I and Q are exchanged; if the transmitters
        seem to alternate along the chirp axis; if a receiver seems to be off; or if the axes or
        the integers seem misread.

    Examples
    --------
    >>> chirp, antenna, sample = np.ogrid[:32, :4, :64]
    >>> adc = np.exp(2j * np.pi * (sample * 20 / 64 - chirp * 3 / 32 + antenna / 4))
    >>> cube = range_doppler(adc, sample_rate=2e6, slope=30e12, chirp_period=60e-6, carrier=77e9)
    >>> peak = cube[abs(cube).argmax(...)]
    >>> print(f"{peak.range:.2f} m, {peak.velocity:.2f} m/s")
    3.12 m, -3.04 m/s
    """
    xarray, data = require("xarray", "fmcw"), _open(adc)
    *frames, n_chirps, n_antennas, n_samples = shape = data.values.shape
    timing = {"sample_rate": sample_rate, "chirp_period": chirp_period}
    chirps = Chirps.checked(n_samples, n_tx, slope=slope, carrier=carrier, **timing)
    check_shape(shape, chirps.n_tx, named=tuple(map(_role, data.dims[-3::2])) == _DIMS[::2])
    remove_static = check_option(remove_static, "remove_static", (True, False))
    if remove_static and n_chirps == 1:
        raise ValueError("remove_static=True leaves nothing of a single chirp. Pass several.")
    dtype = np.dtype("c8" if data.values.dtype.str[1:] in ("f2", "f4", "c8") else "c16")
    n_ranges = n_samples if data.values.dtype.kind == "c" else (n_samples + 1) // 2
    tapers = _taper(window, n_samples), _taper(window, n_chirps)
    transform = partial(_transform, chirps, tapers, remove_static, n_ranges, dtype)
    if data.lazy:
        whole = {len(frames) + axis: -1 for axis in range(3)}
        blocks = data.values.rechunk(whole)
        chunks = *blocks.chunks[:-3], n_ranges, n_chirps, n_antennas
        cube = blocks.map_blocks(transform, chunks=chunks, meta=np.empty((0,) * len(shape), dtype))
    else:
        cure = "Pass fewer frames at a time, or a Dask array."
        check_memory(data.values.size * dtype.itemsize, "The cube", cure)
        cube = transform(data.values)
    dims, coords = _frame_labels(data)
    coords["range"] = "range", *chirps.ranges(n_samples, n_ranges)
    coords["velocity"] = "velocity", *chirps.velocities(n_chirps)
    return xarray.DataArray(cube, coords, (*dims, "range", "velocity", "antenna"))


def _open(adc: Any) -> Data:
    """Return the samples with their axes in order."""
    data = read(adc, "adc", lazy=True)
    shape = data.values.shape
    if len(shape) < 3 or 0 in shape or shape[-1] < 2:
        raise ValueError(
            f"adc must have shape (..., n_chirps, n_antennas, n_samples), with two samples or "
            f"more; got {shape}. For (chirp, sample) from one antenna, pass adc[:, None]."
        )
    if shape[-1] == 2 and data.values.dtype.kind != "c":
        raise ValueError("adc seems to hold I and Q on its last axis. Pass as_complex(adc).")
    if not data.dims:
        return data
    # Named dimensions go to their places, and the last of the others fill the places that are left.
    named = {_role(dim): dim for dim in data.dims if _role(dim) in _DIMS}
    others = [dim for dim in data.dims if dim not in named.values()]
    last = [named[role] if role in named else others.pop() for role in _DIMS[::-1]]
    dims = (*others, *last[::-1])
    return replace(data, values=data.values.transpose(list(map(data.dims.index, dims))), dims=dims)


def _role(dim: Any) -> str:
    return str(dim).lower().removesuffix("s")


def _frame_labels(data: Data) -> tuple[tuple[Any, ...], dict[Any, Any]]:
    """Return the names of the leading axes, and the coordinates of those and of the antennas."""
    frames = data.values.shape[:-3]
    if not data.dims:
        dims = ("frame",) if len(frames) == 1 else tuple(f"frame_{k}" for k in range(len(frames)))
        return dims, {dim: np.arange(size) for dim, size in zip(dims, frames, strict=True)}
    names = {dim: dim for dim in data.dims[:-3]} | {data.dims[-2]: "antenna"}
    return data.dims[:-3], {
        names.get(key, key): (
            [names[dim] for dim in coord.dims],
            coord.to_index().to_flat_index() if key in names else coord.data,  # keeps a time zone
            coord.attrs,
        )
        for key, coord in data.coords.items()
        if set(coord.dims) <= set(names)
    }


def _taper(window: Any, length: int) -> Array:
    """Return a window that sums to 1. SciPy's are periodic, so Hann's main lobe is three bins."""
    from scipy.signal import get_window  # here, since it is slow to import

    if length <= 2 or window is None:  # tapering two values would lose one of them
        return np.full(length, 1 / length)
    try:
        if window is True:  # SciPy would take it for the parameter of a Kaiser window
            raise TypeError(window)
        taper = np.asarray(window(length) if callable(window) else get_window(window, length))
        return taper.reshape(length) / taper.sum()
    except (TypeError, ValueError) as error:
        raise ValueError(
            "window must be a name such as 'hann', a tuple such as ('kaiser', 8), a function of "
            f"the length, or None; got {window!r}."
        ) from error


def _transform(
    chirps: Chirps,
    tapers: tuple[Array, Array],
    remove_static: bool,
    n_ranges: int,
    dtype: np.dtype,
    adc: Array,
) -> Array:
    """Return the cube of samples in memory. It is made in one array, and transformed in place."""
    (fast, slow), samples = tapers, read(adc, "adc").values
    n_chirps, n_antennas, _ = samples.shape[-3:]
    if chirps.slope < 0:  # the beat frequencies are then negative
        samples = samples[..., ::-1]
    # This turn of phase puts zero velocity in the middle, and saves the copy of an fftshift.
    shift = np.exp(2j * np.pi * (n_chirps // 2) / n_chirps * np.arange(n_chirps))
    taper, cube = np.outer(fast, slow * shift)[..., None].astype(dtype), samples
    with np.errstate(invalid="ignore"):
        if remove_static:
            # The mean is weighted by the window. A plain one holds a little of every moving
            # target, and subtracting that would put a ghost of each beside zero velocity.
            mean = np.einsum("c,...cas->...as", slow.astype(np.finfo(dtype).dtype), samples)
            cube = samples - mean[..., None, :, :]
        cube = np.multiply(np.moveaxis(cube, -1, -3), taper, dtype=dtype, order="C")
    cube = fft.fft2(cube, axes=(-3, -2), overwrite_x=True)
    if not np.isfinite(cube[..., 0, 0, :]).all():  # one bad sample spoils its antenna's every cell
        where = np.argwhere(~np.isfinite(samples))[:1].ravel().tolist()
        raise ValueError(
            f"adc contains NaN or inf at index {where}. Drop that frame, or put zeros in place of "
            "the lost samples with np.nan_to_num(adc, posinf=0, neginf=0)."
        )
    check_samples(samples, chirps.n_tx)
    cube = np.ascontiguousarray(cube[..., :n_ranges, :, :])
    if chirps.n_tx > 1:
        cube *= chirps.delay_correction(n_chirps, n_antennas).astype(dtype)
    if remove_static:
        cube[..., n_chirps // 2, :] = 0  # only rounding is left there
    return cube
