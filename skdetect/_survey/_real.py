"""Complex data that is really real, and so needs the real threshold."""

import numpy as np

from .._core import directions, spread
from .._typing import Array
from .._validation import has_imaginary_part, is_complex_row
from ._finding import EVERY_FRAME, Evidence, Finding

_HARM = "The complex threshold lets through several times the false alarms asked for on real data."


@Finding("real data", at=EVERY_FRAME, raw=True, explains=("common phase", "real lines"))
def _no_imaginary_part(evidence: Evidence) -> str | None:
    if evidence.field == "real" or not len(evidence.few) or has_imaginary_part(evidence.values):
        return None
    return (
        f"The data is taken as complex, but has no imaginary part. {_HARM} Use field='auto', and "
        "for a Dask array pass X.real."
    )


@Finding("common phase", raw=True, explains=("real lines", "heavy tails"))
def _common_phase(evidence: Evidence) -> str | None:
    """The squares of circular noise cancel, and those of such data all have one phase."""
    if evidence.field == "real" or len(evidence.rows) < 6:
        return None
    Z = directions(np.diff(evidence.rows * evidence.gains(), axis=0))  # with no mean, and no giant
    square = np.sum(Z * Z)
    if not abs(square) > (1 - 1e-4) * np.vdot(Z, Z).real:
        return None
    # One strong source with a fixed phase passes that test, but leaves complex noise beside it.
    phase = np.angle(square) / 2
    Z = Z * np.exp(-1j * phase)
    if np.linalg.svdvals(Z.real)[-1] <= 10 * np.linalg.norm(Z.imag, 2):
        return None
    return (
        f"The data is real but for one phase, {phase:.6g} radians, common to all values. {_HARM} "
        f"Pass (X * np.exp({-phase:.6g}j)).real."
    )


@Finding("real lines", raw=True)
def _real_lines(evidence: Evidence) -> str | None:
    X = evidence.values
    if evidence.field == "real" or X.dtype.kind != "c":
        return None
    where = [
        f"The cells at index {found.tolist()} of axis {axis}"
        for axis in range(X.ndim - 1)
        if len(found := _real_indices(np.moveaxis(X, axis, 0)))
    ]
    if np.sum(~is_complex_row(evidence.rows.astype(X.dtype))) > 1:
        where.append("Some of the snapshots")
    if not where or evidence.quantum():  # quantised samples are real by chance
        return None
    return (
        f"{where[0]} have no imaginary part, like the DC and Nyquist bins of a real signal's "
        f"FFT. {_HARM} Leave them out, and test their real part on its own."
    )


def _real_indices(lines: Array) -> Array:
    """Return where the first axis has real cells. On a long one, try only the ends and middle."""
    n, others = len(lines), lines[0, ..., 0].size
    if others < 4:
        return np.empty(0, int)
    indices = np.arange(n) if n <= 512 else np.array([0, n // 2, n - 1])
    for count in (4, 100):  # a quick look, and a closer one at what is left
        cells = np.unravel_index(spread(others, count), lines.shape[1:-1])
        rows = lines[(indices[:, None], *cells)]
        sound = np.isfinite(rows).all(axis=-1) & rows.any(axis=-1)
        if not len(indices := indices[(sound.sum(axis=1) > 1) & ~is_complex_row(rows).any(axis=1)]):
            break
    return indices
