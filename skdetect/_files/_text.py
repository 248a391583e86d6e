"""Complex numbers written as text."""

import re
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .._warn import warn
from ..exceptions import DataWarning

_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\ufeff": None, "\u200b": None})
_SPACE_BY_SYMBOL = re.compile(r"\s*([-+()])\s*")
_UNIT = re.compile(r"\s*\*?\s*[ij](?=\)?$)", re.IGNORECASE)


def parse_cells(cells: Array, decimal: str) -> Array:
    """Return numbers for text or mixed cells: complex if any cell is written so, else real."""
    numbers = []
    for index, cell in np.ndenumerate(cells):
        try:
            numbers.append(_parse(cell, decimal))
        except ValueError:
            raise ValueError(
                f"Cannot read {str(cell)!r} at index {list(index)} as a number such as 1.5+2i. "
                + _advice(str(cell), decimal)
            ) from None
    return np.array(numbers).reshape(cells.shape)


def _parse(cell: Any, decimal: str) -> Any:
    if isinstance(cell, Number):
        return cell
    if cell is None or cell is pd.NA:
        return np.nan
    text = (cell.decode() if isinstance(cell, bytes) else str(cell)).translate(_TYPOGRAPHY).strip()
    if decimal == ",":
        text = text.replace(".", "?").replace(",", ".")
    text, units = _UNIT.subn("j", _SPACE_BY_SYMBOL.sub(r"\1", text).replace("+-", "-"))
    return complex(text) if units else float(text or "nan")  # "(2.5)" may mean -2.5: refused


def _advice(text: str, decimal: str) -> str:
    if ";" in text or "\t" in text:
        return "It holds a separator: read the file with sep=';' or sep='\\t'."
    if ("," if decimal == "." else ".") in text:
        return f"Check the file's separator, and its decimal mark (here decimal={decimal!r})."
    if text.startswith("("):
        return "If the brackets mean a negative number, save the file with minus signs."
    return "Drop any title, header or text column, or skip it when reading the file."


def check_header(frame: pd.DataFrame) -> None:
    """Catch the ways in which ``read_csv`` loses or adds data without an error."""
    labels = [label for label in frame.columns if isinstance(label, str)]
    if joined := [label for label in labels if ";" in label or "\t" in label]:
        raise ValueError(f"The header {joined[0]!r} is several cells. {_advice(joined[0], '.')}")
    if unnamed := [label for label in labels if label.startswith("Unnamed: ")]:
        raise ValueError(
            f"The column {unnamed[0]!r} has no name: it is a saved index, or an empty column. Read "
            "the file with index_col=0 or usecols=..., or with skiprows=... if it has a title."
        )
    index = frame.index.get_level_values(0)
    if any(map(_is_sample, index[:5])):
        raise ValueError(
            "The index holds samples, so the header has fewer cells than the rows. Read the file "
            "with skiprows=... if it has a title, or index_col=False if rows end in a separator."
        )
    numbers = [int(label) for label in labels if label.isdecimal()]
    unordered = len(numbers) == frame.shape[1] and (np.diff(numbers) != 1).any()
    if unordered or any(map(_is_sample, labels)):
        warn(
            "The column names look like samples, so the first row was probably taken for a "
            "header. Read the file with header=None.",
            DataWarning,
        )


def _is_sample(label: Any) -> bool:
    if not isinstance(label, str) or not re.search(r"\d", label) or label.isdigit():
        return False
    try:
        _parse(label, "," if "," in label else ".")
    except ValueError:
        return False
    return True
