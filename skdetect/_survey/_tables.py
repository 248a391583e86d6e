"""Parts of a table that a file's reader put in the wrong place: an index, a time, a header."""

import re
from typing import Any

import numpy as np

from .._typing import Array
from ..exceptions import DataWarning
from ._evidence import Evidence
from ._finding import ANY, CHANCE, Details, Finding

EVERYWHERE = ("read", "fit", "scan", "check")

_ROWS = 32  # the most that a test looks at
_NUMBER = r"(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?"
_REAL = re.compile(rf"[-+]?{_NUMBER}", re.IGNORECASE)
_COMPLEX = re.compile(rf"\(?[-+]?{_NUMBER}( *[-+][-+ ]*{_NUMBER})? *\*? *[ij]\)?", re.IGNORECASE)
_COUNTER = re.compile(
    r"|(__)?index(_level_0__)?|level_0|(date)?time(stamp)?([ _(\[]+[mun]?s(ec)?[)\]]?)?",
    re.IGNORECASE,
)


def _names(evidence: Evidence) -> list[str]:
    """Return a table's column names, if they are text."""
    data = evidence.data
    labels = data.channels if data.is_table else data.labels.get(1) if data.bare else None
    return [] if labels is None else [each for each in labels.tolist() if isinstance(each, str)]


def _table(evidence: Evidence, least_rows: int) -> Array | None:
    values = evidence.data.values
    return (
        values if values.ndim == 2 and len(values) >= least_rows and values.shape[1] > 1 else None
    )


def _resolution(values: Array) -> float:
    """Return the least gap between values: quantised samples fall into patterns by chance."""
    levels = np.unique(np.array([values.real, values.imag], float))
    return np.diff(levels[np.isfinite(levels)]).min(initial=np.inf)


_JOINED = (
    "joined header",
    "The header {name!r} is several cells, so the columns were split in the wrong places.",
    "Read the file with sep=';' or sep='\\t', and with decimal=',' if it has decimal commas.",
)


@Finding(*_JOINED, at=("read",), category=ValueError)
@Finding(*_JOINED, category=DataWarning)
def _joined(evidence: Evidence) -> Details:
    return next(({"name": name} for name in _names(evidence) if ";" in name or "\t" in name), None)


_UNNAMED = (
    "unnamed column",
    "The column {name!r} has no name: it is a saved index, or an empty column.",
    "Drop it, or read the file with index_col=0 or usecols=..., or with skiprows=... if it has a "
    "title.",
)


@Finding(*_UNNAMED, at=("read",), category=ValueError)
@Finding(*_UNNAMED, category=DataWarning, on=ANY)
def _unnamed(evidence: Evidence) -> Details:
    names = (name for name in _names(evidence) if name.startswith("Unnamed: "))
    return next(({"name": name} for name in names), None)


@Finding(
    "samples in the index",
    "The index holds samples, so the header has fewer cells than the rows.",
    "Read the file with skiprows=... if it has a title, or index_col=False if rows end in a "
    "separator.",
    at=("read",),
    category=ValueError,
)
def _samples_in_index(evidence: Evidence) -> Details:
    if not evidence.data.is_table or (index := evidence.data.labels.get(0)) is None:
        return None
    cells = [_plain(each) for each in index[:5].get_level_values(0) if isinstance(each, str)]
    numbers = (_COMPLEX.fullmatch(each) or _REAL.fullmatch(each) for each in cells)
    return {} if any(each and not each[0].isdigit() for each in numbers) else None


def _plain(cell: str) -> str:
    """Undo a typeset minus, and the suffix that pandas gives to a repeated name."""
    cell = cell.replace("\u2212", "-").strip("\ufeff \u00a0")
    return re.sub(r"([.,]\d+|[ij)])\.\d+$", r"\1", cell)


@Finding(
    "samples in the header",
    "The column names look like samples, so the first row was probably taken for a header.",
    "Read the file with header=None.",
    at=EVERYWHERE,
    category=DataWarning,
)
def _samples_in_header(evidence: Evidence) -> Details:
    names, values = [_plain(name) for name in _names(evidence)], evidence.data.values
    if any(map(_COMPLEX.fullmatch, names)):
        return {}
    if not names or len(names) < values.shape[1] or not all(map(_REAL.fullmatch, names)):
        return None
    row, rest = np.array([float(name.replace(",", ".")) for name in names]), values[:_ROWS].real
    rest = rest[np.isfinite(rest)].astype(float)
    if not rest.size or _is_axis(row) or not 0.03 < _size(row) / _size(rest) < 10:
        return None
    # Round names above samples that are not round were chosen by someone.
    places = next((k for k in range(4) if _on_grid(row, k)), None)
    return {} if places is None or _on_grid(rest, places + 1) else None


def _size(values: Array) -> float:
    return float(np.abs(values).max()) + 1e-300


def _on_grid(values: Array, places: int) -> bool:
    return np.allclose(values.round(places), values, rtol=2e-7, atol=0)


def _is_axis(row: Array) -> bool:
    """Tell wavelengths or frequencies: evenly spaced in any order, or positive and in order."""
    gaps, rising = np.diff(np.sort(row)), np.diff(row) > 0
    if len(row) < 3:
        return bool(row[0] >= 0 and rising.all())
    in_order = abs(rising.mean() - 0.5) > 0.35  # the bands of two spectrometers can overlap
    return bool(np.ptp(gaps) < 0.01 * gaps.mean() or (row.min() >= 0 and in_order))


@Finding(
    "header as data",
    "The first row ({start}, ...) looks like a header, and would be taken for a snapshot.",
    "Drop it, or read the file without header=None.",
    at=EVERYWHERE,
    category=DataWarning,
)
def _header_as_data(evidence: Evidence) -> Details:
    if (table := _table(evidence, 2)) is None:
        return None
    start = table[0, :4].tolist()
    if any(each.imag for each in start) or not 0 <= start[0].real < start[1].real:
        return None
    if not (table[0, 1:].real > table[0, :-1].real).all() or table[0].imag.any():
        return None
    row, rest = table[0].real.astype(float), table[1:_ROWS]
    if not np.isfinite(row[-1]) or not len(rest := rest[np.isfinite(rest).all(axis=1)]):
        return None
    distance = np.abs(rest - row).mean(axis=0)
    if row[0] in (0, 1) and (np.diff(row) == 1).all():  # the columns' numbers
        odds = np.maximum(distance / _resolution(rest), 1)
        found = np.log(odds).sum() > -np.log(CHANCE) and (np.diff(rest[0].real) != 1).any()
    else:  # their wavelengths, far from every sample
        spread = np.ptp(rest.real.astype(float), axis=0)
        far = (spread > 0).all() and np.median(distance - 10 * spread) > 0
        found = far and len(rest) >= 8 and len(row) > 2 and row[-1] > 1.2 * row[0]
    return {"start": ", ".join(f"{each:g}" for each in row[:3])} if found else None


@Finding(
    "index as a channel",
    "The column {name!r} {sign}, as an index or a time does, and would be taken for a channel.",
    "If it is one, drop it, or read the file with index_col=0.",
    at=EVERYWHERE,
    category=DataWarning,
)
def _index_as_channel(evidence: Evidence) -> Details:
    if (table := _table(evidence, 3)) is None or _unnamed(evidence):
        return None
    data, sign = evidence.data, "rises steadily"
    found = _counters(table, _names(evidence))
    if not len(found) and data.is_table and table.dtype.kind == "c":
        found, sign = _real_columns(table[:_ROWS]), "is real among complex ones"
    if not 0 < len(found) < table.shape[1]:
        return None
    name: Any = found[0] if data.channels is None else data.channels[found[0]]
    return {"name": name if isinstance(name, str) else np.asarray(name).tolist(), "sign": sign}


def _counters(table: Array, names: list[str]) -> list[int]:
    """Return the columns that rise in a way that samples would not."""
    head, spread = table[:16], table[:: 1 + len(table) // _ROWS]
    rising: list[Any] = [(rows[1:] > rows[:-1]).all(axis=0) for rows in (head.real, spread.real)]
    named = [k for k, name in enumerate(names) if _COUNTER.fullmatch(name.strip())]
    named, found = named if len(names) == table.shape[1] else [], []
    for k in sorted({*(rising[0] | rising[1]).nonzero()[0].tolist(), *named}):
        column = head[:, k].real.astype(float)
        if head[:, k].imag.any() or not np.isfinite(column).all():
            continue
        steps = np.diff(column)
        counts = column[0] in (0, 1) and (steps == 1).all()
        if (
            (k in named and (steps >= 0).all())
            or (rising[1][k] and len(spread) >= 12)
            or (rising[0][k] and len(head) >= 8 and np.ptp(steps) < 1e-3 * steps[0])
            or (counts and _resolution(np.delete(head, k, axis=1)) < 1e-3 ** (1 / len(head)))
        ):
            found.append(k)
    return found


def _real_columns(rows: Array) -> list[int]:
    """Return the columns whose Q is zero although their I shows that it could be otherwise."""
    found = []
    for k in np.flatnonzero(~rows.imag.any(axis=0)) if rows.imag.any() else ():
        seen = rows.real[np.isfinite(rows[:, k]) & (rows[:, k] != 0), k]
        if (1.0 + len(np.unique(seen))) ** -len(seen) * rows.shape[1] < CHANCE:
            found.append(int(k))
    return found
