"""Values that are not the scene's: integers read with the wrong sign, and no-data values."""

from math import prod

import numpy as np

from .._core import spread
from .._typing import Array
from ._finding import ANY, EVERY_FRAME, Evidence, misread

_LEAST_ROWS = 12  # fewer can crowd the ends of a range by chance
_CORRELATION = "correlated cells", "correlated rows"
MODEL_FAULTS = *_CORRELATION, "non-zero mean", "heavy tails", "drifting power"
_RANK_FAULTS = "redundant channel", "singular covariance", "single precision"


def _integers(values: Array) -> Array | None:
    """Return up to 128 rows of 16 channels, with I and Q as columns, if they are whole numbers."""
    if values.size < _LEAST_ROWS or values.dtype.kind == "b" or values.item(0).real % 1 > 0:
        return None
    if prod(values.shape[:-1]) < _LEAST_ROWS and (values.ndim == 1 or values.shape[-1] >= 64):
        values = np.moveaxis(np.atleast_2d(values), -1, 0)  # the samples run along the last axis
    cells = np.unravel_index(spread(prod(values.shape[:-1]), 128), values.shape[:-1])
    rows = values[..., :: 1 + (values.shape[-1] - 1) // 16][cells]
    rows = np.hstack([rows.real, rows.imag]) if rows.dtype.kind == "c" else rows
    rows = rows[np.isfinite(rows).all(axis=1)]
    return rows if len(rows) >= _LEAST_ROWS and (rows == rows.round()).all() else None


@misread("wrapped integers")
def wrapped_integers(evidence: Evidence) -> str | None:
    """Noise lies about zero. Misread, it crowds both ends of a range, but not its middle."""
    if (rows := _integers(evidence.values)) is None:
        return None
    least, most = int(rows.min()), int(rows.max())
    bits = max(-least - 1, most).bit_length() + (least < 0)
    if not 8 <= bits <= 64:
        return None
    half = 2 ** (bits - 1)
    share = rows.astype(float) / (2.0 * half) + 0.5 * (least < 0)  # of the range, from 0 to 1
    margin = 0.01 if rows.size > 200 else 0.05  # many samples of noise come close to zero
    low, high = share < 0.25, share > 0.75
    both, ends = low.any(axis=0) & high.any(axis=0), low | high
    if max(share.min(), 1 - share.max()) > margin or not both.any():
        return None
    # One level at an end is a no-data value, a saturated sample, or a one-bit quantiser.
    spread_out = all(end.mean() > 0.02 and np.ptp(share[end]) > 0 for end in (low, high))
    if not spread_out or min(ends.mean(), ends[:, both].mean()) <= 0.8:  # a sine wave has 2/3 there
        return None
    if least < 0:
        return (
            f"The samples crowd near -{half} and near {half}, as offset-binary {bits}-bit integers "
            f"do when read as signed. If so, read them as unsigned, and subtract {half - 0.5}."
        )
    return (
        f"The samples crowd near 0 and near {2 * half}, as signed {bits}-bit integers do when "
        f"stored as unsigned. If so, read them as signed, or pass signed_bits={bits} to as_complex."
    )


@misread("offset binary", at=("read",))
def _offset(evidence: Evidence) -> str | None:
    rows = _integers(evidence.values)
    if rows is None or rows.min() < 0 or (mean := rows.mean(dtype=float)) < 6:  # under 4 bits
        return None
    bits = round(np.log2(mean)) + 1
    middle, noise = 2.0 ** (bits - 1) - 0.5, rows.std(dtype=float)
    slack = max(1, 0.05 * middle, 3 * noise / rows.size**0.5)  # a receiver's own offset, or chance
    if abs(mean - middle) >= slack or not 0 < noise < middle / 2 or int(rows.max()) >= 2**bits:
        return None
    return (
        f"I and Q lie about {middle}, as offset-binary {bits}-bit samples do. Left in, that offset "
        f"acts as a strong jammer that is the same in every channel. Subtract {middle} from the "
        "samples before as_complex, and fit with assume_centered=False if an offset remains."
    )


def _is_marker(size: float) -> bool:
    """Tell the usual no-data values: a row of nines, the end of a type's range, or NumPy's 1e20."""
    whole = size in (999, 9999, 99999, 999999, 32767, 32768, 65535, 2**31 - 1, 2**31)
    return whole or abs(size / 1e20 - 1) < 1e-7 or 1e36 < size < 3.5e38 or size > 1e308


@misread(
    "no-data values",
    at=("score", *EVERY_FRAME),
    on=ANY,
    explains=(*MODEL_FAULTS, *_RANK_FAULTS, "power map", "negative power", "spread of power"),
)
def _no_data(evidence: Evidence) -> str | None:
    """Look at the extremes of the first channel, and in data to train on, at a sample of all."""
    X, trains = evidence.values, hasattr(evidence, "problem")
    whole = trains and X.dtype.kind != "c"  # as images are, where such values are common
    part = X if whole else X[:: 1 + X[..., 0].size // 2**13]
    first = part[..., 0] if whole else part[..., 0].copy()  # it is read several times
    sources = [np.array(evidence.extremes()) if whole else first.real]
    sources += [evidence.rows.real] if trains else []
    ends = {end.reduce(each, None) for each in sources if each.size for end in (np.fmin, np.fmax)}
    for value in sorted(each for each in ends if each and np.isfinite(each)):
        if not _is_marker(abs(float(value))):  # then it must repeat, in every channel
            hits = part[first == value] if trains and X.shape[-1] > 2 else part[:0]
            if len(hits) < 2 or (hits != value).any():
                continue
        others = evidence.few.real[evidence.few.real != value]
        low, high = np.quantile(others, [0.02, 0.98]) if others.size > 3 else (-np.inf, np.inf)
        if 2 * low - high <= value <= 2 * high - low:  # it is no further out than the data is wide
            continue
        bands = np.flatnonzero((evidence.few.real == value).all(axis=0)).tolist()
        if bands and len(evidence.few) > 1:
            return (
                f"The channels {bands} hold only the no-data value {float(value)!r}. Drop them "
                f"from the subspaces, and from the data with np.delete(X, {bands}, axis=-1)."
            )
        count = sum(np.sum((each == value).any(axis=-1)) for each in np.array_split(X, 16))
        return (
            f"{count} snapshot(s) hold the value {float(value)!r}, far from the rest of the data. "
            "A no-data or clipped value is detected as a target, and hides real ones where it is "
            "trained on. Drop those rows, or for scan mask them: "
            f"np.ma.masked_equal(X, {float(value)!r})."
        )
    return None
