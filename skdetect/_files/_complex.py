"""Complex arrays from what file readers return."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .._validation import check_count, check_option
from .._warn import warn
from ..exceptions import DataWarning
from ._text import check_header, parse_cells

_PAIRS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))


def as_complex(
    data: Any,
    imag: Any = None,
    *,
    layout: str | None = None,
    axis: int = -1,
    decimal: str = ".",
    signed_bits: int | None = None,
) -> Array:
    """Return a complex array from records, I and Q samples, or text.

    Parameters
    ----------
    data : array-like
        One of: complex numbers; records with fields ``real``/``imag``, ``re``/``im``, ``r``/``i``
        or ``I``/``Q``, as h5py returns them; text such as ``1+2i``, ``1 + 2j`` or ``(1+2j)``; a
        DataFrame whose columns pair up by those names (``I0, Q0``; ``x_re, x_im``); or real
        samples that hold I and Q along ``axis``.
    imag : array-like, optional
        Q, if ``data`` is I alone.
    layout : {"interleaved", "blocks"}, optional
        How real samples run along ``axis``: I0 Q0 I1 Q1, or I0 I1 Q0 Q1. It may be left out
        if the axis has length 2, which is then dropped.
    axis : int, default=-1
        The axis that holds I and Q.
    decimal : {".", ","}, default="."
        The decimal mark of text cells.
    signed_bits : int, optional
        Read I and Q as two's complement numbers of this width that were stored as unsigned.

    Returns
    -------
    ndarray of complex128
        A new array. Empty and masked cells are NaN.

    Warns
    -----
    DataWarning
        If the samples look like signed integers that were stored as unsigned.

    Examples
    --------
    >>> as_complex(["1+2i", "3 - 4j", "(5+6j)"])
    array([1.+2.j, 3.-4.j, 5.+6.j])
    >>> as_complex([[1, 2, 3, 4]], layout="interleaved")
    array([[1.+2.j, 3.+4.j]])
    """
    check_option(layout, "layout", (None, "interleaved", "blocks"))
    check_option(decimal, "decimal", (".", ","))
    names: list[str] = []
    if imag is None and isinstance(data, pd.DataFrame):
        check_header(data)
        if pairs := _pair_names(list(data.columns)):
            data, imag = (data[list(each)] for each in zip(*pairs, strict=True))
        else:
            names = [name for name in data.columns if isinstance(name, str)]
    elif imag is None and (fields := getattr(getattr(data, "dtype", None), "names", None)):
        pairs = _pair_names(list(fields))
        if len(pairs) != 1:
            raise ValueError(
                f"Cannot tell I from Q in the record fields {fields}. Pass the two as "
                "as_complex(data[name_of_i], data[name_of_q])."
            )
        data, imag = (data[name] for name in pairs[0])
    values = _numbers(data, decimal)
    if imag is not None:
        result = _join(values, _numbers(imag, decimal))
    elif values.dtype.kind == "c":
        result = values.astype(complex)
        _check_already_complex(result, names, layout)
    elif names and layout is None:
        raise ValueError(
            f"The columns {names[:4]} are real, and their names do not pair up as I and Q. If they "
            "are I and Q, say layout='interleaved' (I0 Q0 I1 Q1) or 'blocks' (I0 I1 Q0 Q1)."
        )
    else:
        result = _join(*_split(values, layout, axis))
    if signed_bits is None:
        _warn_if_wrapped(result)
    else:
        half = 2.0 ** (check_count(signed_bits, "signed_bits", 2) - 1)
        for part in (result.real, result.imag):
            part[...] = (part + half) % (2 * half) - half
    return result


def _pair_names(names: list[Any]) -> list[tuple[Any, Any]]:
    """Pair each name with the one that differs only by a mark such as re/im; all or none."""
    words = [tuple(re.findall(r"[a-z]+|\d+", str(name).lower())) for name in names]
    known = dict(zip(words, names, strict=True))
    for real, imag in _PAIRS:
        pairs = [
            (known[parts], known[partner])
            for parts in known
            for k, word in enumerate(parts)
            if word == real and (partner := (*parts[:k], imag, *parts[k + 1 :])) in known
        ]
        if pairs and 2 * len(pairs) == len(names):
            return pairs
        if pairs:
            others = [name for name in names if not any(name in pair for pair in pairs)]
            raise ValueError(f"{others} pair with no other I or Q column. Drop them first.")
    return []


def _numbers(data: Any, decimal: str) -> Array:
    array = np.asarray(data)
    if array.dtype.kind in "OSUT":
        array = parse_cells(array, decimal)
    if array.dtype.kind not in "iufc":
        raise ValueError(f"as_complex cannot read data of type {array.dtype}.")
    return np.where(np.ma.getmaskarray(data), np.nan, array) if np.ma.isMA(data) else array


def _check_already_complex(values: Array, names: list[str], layout: str | None) -> None:
    if layout is not None:
        raise ValueError("layout is for real I and Q samples, but the data is already complex.")
    if names and len(names) == values.shape[1] and len(values) > 2 and values.imag.any():
        for name in np.array(names)[~values.imag.any(axis=0)][:1]:
            warn(
                f"The column {str(name)!r} is real among complex ones. If it is a time or index, "
                "drop it, or it will be taken for a channel.",
                DataWarning,
            )


def _split(values: Array, layout: str | None, axis: int) -> tuple[Array, Array]:
    length = values.shape[axis] if values.ndim else 1
    if layout is None and length == 2:
        return np.take(values, 0, axis), np.take(values, 1, axis)
    if layout is None or length % 2:
        raise ValueError(
            f"The data is real, with {length} values along axis {axis}. If they are I and Q, in "
            "equal number, say how they run: layout='interleaved' (I0 Q0 I1 Q1) or 'blocks' (I0 I1 "
            "Q0 Q1). If the data is truly real, give it to the detector as it is."
        )
    index = np.arange(length)
    i, q = index.reshape(2, -1) if layout == "blocks" else index.reshape(-1, 2).T
    return np.take(values, i, axis), np.take(values, q, axis)


def _join(i: Array, q: Array) -> Array:
    if i.shape != q.shape or "c" in (i.dtype.kind, q.dtype.kind):
        raise ValueError(
            f"I and Q must be real, of one shape; got {i.dtype} {i.shape} and {q.dtype} {q.shape}."
        )
    result = np.empty(i.shape, complex)
    result.real, result.imag = i, q
    return result


def _warn_if_wrapped(values: Array) -> None:
    """Wrapped noise crowds both ends of the unsigned range and leaves its middle empty."""
    flat = values.ravel()
    sample = np.ascontiguousarray(flat[:: max(1, len(flat) // 50_000)]).view(float)
    sample = sample[np.isfinite(sample)]
    if len(sample) < 4 or sample.min() < 0 or (sample % 1).any():
        return
    bits = int(sample.max()).bit_length()
    share = sample / 2.0**bits
    low, high = np.mean(share < 0.25), np.mean(share > 0.75)
    near_top = share.max() > (0.99 if len(sample) > 50 else 0.95)
    if bits >= 8 and near_top and min(low, high) > 0.02 and low + high > 0.8:
        warn(
            f"The samples crowd near 0 and near {2**bits}, as signed {bits}-bit integers do when "
            f"stored as unsigned. If so, pass signed_bits={bits}.",
            DataWarning,
        )
