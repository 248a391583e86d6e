"""The correlation of cells that train together, and the step that removes it.

What raises Pfa is the sum of the squared correlations over all the lags within a window. So each
candidate step is tested on cells that far apart, at every lag. Each line and channel counts by its
own modulus, since the phase can differ between them, and a strong target counts as one cell.

A change of level is not correlation, and nor is a target. So stretches that are much stronger than
their line are left out, and powers are judged by a contrast that changes of level can only raise.
"""

from math import ceil, prod
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, special

from .._core import median, spread
from .._numerics import energy
from .._typing import Array
from .._validation import to_field
from ._finding import Evidence, Stride

TOLERATED = 0.01  # a smaller sum of squares moves Pfa by under a fifth
STRICT, _LAX = 1e-7, 2e-3  # the levels for finding correlation, and for doubting that it has gone
LAGS = 32  # correlation that lasts longer shows at the shorter lags too
# The sample: runs of up to 256 cells in up to 8 channels, with enough values to show `TOLERATED`.
_LENGTH, _CHANNELS, _SERIES, _VALUES = 256, 8, 256, 2**13
# The quietest eighth of the runs is taken, by the upper quartile of 16 cells. That avoids the
# sidelobes of 25 strong targets with no taper, and a smaller share could miss correlated clutter.
_CANDIDATES, _PROBES = 8, 16
_STRETCH = 7  # cells whose mean energy shows an extended target, and which noise seldom fills
_BRIGHT = 8  # times a run's lower quartile; few cells of noise reach it, even with fewer looks
_STEPS = np.unique(np.r_[1:17, np.geomspace(16, 256, 25).round()]).astype(int).tolist()


class Correlation(NamedTuple):
    """At each lag, the squared correlation, and its test statistic, which is 1 on average."""

    squares: Array
    ratios: Array
    shape: float  # of the gamma law of each ratio in white noise

    def exceeds(self, tolerated: float, level: float) -> bool:
        """Tell whether one lag, or the first few together, are beyond chance and large enough."""
        lags = np.arange(1, len(self.ratios) + 1)
        counts = self.shape * np.array([np.ones(len(lags)), lags])
        totals = self.shape * np.array([self.ratios, self.ratios.cumsum()])
        large = np.array([self.squares, self.squares.cumsum()]) > tolerated
        return bool((special.gammaincc(counts[large], totals[large]) < level).any())

    @property
    def strength(self) -> float:
        return float(np.sqrt(self.squares.max().clip(0, 1)))


_WHITE = Correlation(np.zeros(1), np.zeros(1), 1.0)


def _runs(
    evidence: Evidence,
    axis: int,
    step: int,
    n_values: int,
    most: int,
    whitener: Array | None = None,
) -> Array:
    """Return up to ``most`` runs of cells ``step`` apart, with about ``n_values`` cells in all.

    With a ``whitener`` they are quiet ones, since a strong target's sidelobes can fill its line.
    """
    X = np.moveaxis(evidence.values, axis, -2)
    length, n_values = min(X.shape[-2] // step, _LENGTH), n_values // (4 if evidence.brief else 1)
    grid = (*X.shape[:-2], X.shape[-2] // (length * step))
    cells = X[..., : grid[-1] * length * step : step, :]
    runs = cells.reshape(*grid, length, X.shape[-1])  # splitting an axis never copies
    count = max(1, min(n_values // length, most))
    chosen = spread(prod(grid), count * (1 if whitener is None else _CANDIDATES))
    if len(chosen) > count:
        some = runs[..., :: -(-length // _PROBES), :][np.unravel_index(chosen, grid)]
        with np.errstate(all="ignore"):
            sizes = energy(to_field(some, evidence.field) @ whitener)
        sizes = np.sort(np.where(sizes > 0, sizes, np.inf))[:, 3 * sizes.shape[1] // 4]
        chosen = chosen[np.sort(np.argsort(sizes, kind="stable")[:count])]
    return to_field(runs[np.unravel_index(chosen, grid)], evidence.field)


def _series(evidence: Evidence, axis: int, step: int, whitener: Array, differences: bool) -> Array:
    """Return runs of cells ``step`` apart as rows, whitened and clipped; missing cells are 0."""
    width = min(whitener.shape[1], _CHANNELS)
    centred = evidence.problem.sizes.assume_centered  # or else a run's size says nothing
    sample = _VALUES // width, _SERIES // width
    raw = _runs(evidence, axis, step, *sample, whitener if centred else None)
    if differences:
        raw = np.diff(np.where(np.isfinite(raw) & raw.any(-1, keepdims=True), raw, np.nan), axis=1)
    length = raw.shape[1]
    # With many channels, each run takes some from all over, and the next run the ones beside them.
    n = whitener.shape[1]
    columns = (np.arange(len(raw))[:, None] + np.arange(width) * n // width) % n
    with np.errstate(all="ignore"):
        white = raw @ (whitener if n == width else whitener.T[columns].swapaxes(1, 2))
        size = np.sqrt(energy(white))[..., None]
        sound = np.isfinite(size) & (raw[..., :1].all() or raw.any(axis=-1, keepdims=True))
        present = np.maximum(sound.sum(axis=1, keepdims=True), 1)
        if not centred:
            white -= _middle(white.view(float), sound, present).view(white.dtype)
            size = np.sqrt(energy(white))[..., None]
            sound &= np.isfinite(size)
        sound &= ~_in_strong_stretch(size**2, sound, width / (1 if raw.dtype.kind == "c" else 2))
        present = np.maximum(sound.sum(axis=1, keepdims=True), 1)
        clip = np.maximum(size, 1.5 * _middle(size, sound, present))
        white *= 1 / clip
        white[~(sound & (clip > 0))[..., 0]] = 0
    if not centred:
        white -= sound * white.sum(axis=1, keepdims=True) / present
    series = white.swapaxes(1, 2).reshape(-1, length)
    return series if series.all() else series[np.count_nonzero(series, axis=1) >= min(length, 8)]


def _in_strong_stretch(energies: Array, sound: Array, shape: float) -> Array:
    """Mark where the mean energy is far above its run's lower quartile, as an extended target's is.

    Noise has a gamma law of this ``shape``.
    """
    means = ndimage.correlate1d(np.where(sound, energies, 0), np.ones(_STRETCH), axis=1)
    count = sound.sum(axis=1, keepdims=True)
    usual = np.take_along_axis(np.sort(np.where(sound, means, np.inf), axis=1), count // 4, 1)
    rare, quartile = special.gammainccinv(_STRETCH * shape, [1e-3, 0.75])
    return means > usual * max(rare / quartile, 1.5)  # correlated noise spreads more than that


def _middle(values: Array, sound: Array, present: Array) -> Array:
    """Return the median of each run's sound cells."""
    if sound.all():
        return median(values)[:, None]
    return np.take_along_axis(np.sort(np.where(sound, values, np.inf), axis=1), present // 2, 1)


def _lagged(series: Array, lags: int) -> Array:
    """Return each row's sums of products at the lags from 1."""
    later = np.hstack([series[:, 1:], np.zeros_like(series[:, :lags])])
    return np.vecdot(series[:, None], sliding_window_view(later, series.shape[1], axis=1))


def _of_powers(evidence: Evidence, axis: int, step: int) -> Correlation:
    """Return the correlation of powers ``step`` apart, which is the square of their samples'.

    The contrast ``|a - b| / (a + b)`` of independent powers of one level has a known mean. A change
    of level raises it, and only correlation lowers it. The number of looks may be wrong, though. So
    it is never compared with more than the contrast of cells twice as far apart, nor with less than
    that contrast without its further growth.
    """
    powers = _runs(evidence, axis, step, 4 * _VALUES, 8 * _SERIES)
    powers = powers[..., 0] if powers.shape[-1] == 1 else powers.sum(axis=-1)
    looks: float = evidence.problem.law.r
    # The edges of a ship add more to the contrast than a weak correlation takes from it.
    rare, usual = special.gammainccinv(looks, [1e-4, 0.75])
    lower = np.sort(np.where(powers > 0, powers, np.inf))[:, powers.shape[1] // 4, None]
    powers = np.where(powers / max(rare / usual, _BRIGHT) > lower, 0, powers)

    def contrast(lag: int) -> tuple[float, int]:
        """Return the mean, and the number of pairs."""
        a, b = powers[:, lag:], powers[:, :-lag]
        with np.errstate(all="ignore"):
            found = np.subtract(a, b)
            found = np.divide(np.abs(found, out=found), a + b, out=found)
        found = found if found.max(initial=0) < 1 else found[found < 1]  # 1 is beside a blank
        return found.mean() if found.size >= 16 else np.nan, found.size

    (near, count), (far, _) = contrast(1), contrast(2)
    # Most maps stop here, as a gap of under one standard error is far from any finding.
    if not near < far * (1 - count**-0.5 if count else 0) or np.isnan(farther := contrast(4)[0]):
        return _WHITE
    independent = min(far, max(special.poch(looks + 1, -0.5) / np.sqrt(np.pi), 2 * far - farther))
    if not near < independent:
        return _WHITE
    # The looks that this contrast stands for, and the inverse of its mean under Kibble's bivariate
    # gamma law, are right to a few percent.
    looks = max(1 / (np.pi * independent**2) - 0.27, 0.5)
    square = 1 - (near / independent) ** (2 + 2 / looks)
    # Three times the variance allows for the far cells' error, and for lines that are alike.
    variance = 3 * max(1 / (2 * looks + 1) - independent**2, independent**2 / 4) / count
    return Correlation(np.array([square]), np.array([(independent - near) ** 2 / variance]), 0.5)


def _of_samples(
    evidence: Evidence, stride: Stride, step: int, whitener: Array, differences: bool = False
) -> Correlation:
    """Return the correlation of cells, or that of their differences beyond what noise has."""
    length = min(evidence.values.shape[stride.axis] // step, _LENGTH) - differences
    lags = min(stride.width - 1, length // 4, LAGS)
    if lags < 1 or not len(series := _series(evidence, stride.axis, step, whitener, differences)):
        return _WHITE
    series /= np.sqrt(energy(series))[:, None]
    overlap = 1 - np.arange(1, lags + 1) / length
    sums, noise = _lagged(series, lags), _lagged(np.abs(series) ** 2, lags).clip(1e-9)
    if differences:  # of white noise, adjacent ones have a correlation of -1/2, and sums vary more
        sums[:, 0] += 0.5
        noise *= 1.5
    elif not evidence.problem.sizes.assume_centered:
        sums += overlap / (length - 1)  # what removing the mean took
    squares = np.abs(sums) ** 2
    # Series that resemble each other, as adjacent lines can, count for fewer.
    half, count = (1 if evidence.field == "complex" else 0.5), len(series)
    alike = np.sum(np.square(np.abs(series @ series.conj().T) ** 2)) / count
    alike -= (count - 1) * (1 + 1 / half) / (length * (length + 1 / half))
    return Correlation(
        (squares - noise).mean(axis=0) / overlap**2,
        (squares / noise).mean(axis=0),
        half * count / max(alike, 1),
    )


def measure(evidence: Evidence, stride: Stride, step: int) -> Correlation:
    """Return the correlation of cells ``step`` apart, outside the interference."""
    if (key := (stride.axis, stride.width, step, evidence.brief)) in evidence.memo:
        return evidence.memo[key]
    if evidence.kind == "powers":
        return evidence.memo.setdefault(key, _of_powers(evidence, stride.axis, step))
    found = _of_samples(evidence, stride, step, evidence.whitener)
    windowed = stride.width < evidence.values.shape[stride.axis]
    local_mean = step == 1 and windowed and not evidence.problem.sizes.assume_centered
    if local_mean and found.exceeds(TOLERATED, STRICT):
        # A window learns its own mean. If only that changes, adjacent cells differ as white noise
        # does. An image's texture fills few of its dimensions, so it shows best before whitening.
        bases = evidence.whitening.rotation, evidence.whitener
        changes = (_of_samples(evidence, stride, 1, each, differences=True) for each in bases)
        found = found if any(each.exceeds(TOLERATED, _LAX) for each in changes) else _WHITE
    return evidence.memo.setdefault(key, found)


def least_step(evidence: Evidence, stride: Stride, tolerated: float = TOLERATED) -> int | None:
    """Return the least step that decorrelates an axis, or None if no step that fits does."""
    last, square = 1, 0.0
    for step in (each for each in _STEPS if each <= max(stride.largest, 1)):
        found = measure(evidence, stride, step)
        # Weak correlation is hard to see in powers, so it is also foreseen from the last step's,
        # as if it fell like a Gaussian. That of the usual tapers nearly does.
        foreseen = evidence.kind == "powers" and square ** ((step / last) ** 2) > tolerated
        if not (found.exceeds(tolerated, _LAX if step > 1 else STRICT) or foreseen):
            return step
        last, square = step, found.squares[0]
    return None


def _main_lobe(evidence: Evidence, stride: Stride) -> int:
    """Return the step at which the correlation would end if it fell as a taper's does.

    That is nearly as a Gaussian, whose width shows once it has clearly begun to fall. A fifth is
    added, since the tails are longer and clipping lowers the measure.
    """
    for step in (each for each in _STEPS if each <= stride.largest):
        if (square := measure(evidence, stride, step).squares[0]) < 0.7:
            return ceil(1.2 * step * np.sqrt(np.log(TOLERATED) / np.log(max(square, 1e-3))))
    return 1


def best_step(evidence: Evidence, stride: Stride, roomy: int) -> int:
    """Return the `least_step`, or else the largest that is worth taking.

    A step above ``roomy`` costs training cells, so it goes no further than the main lobe. What
    lasts longer is a burst of interference or the sidelobes of targets, which the detector cancels.
    """
    largest = stride.largest
    if roomy < largest:
        largest = min(max(roomy, _main_lobe(evidence, stride)), largest)
    # Correlation that outlasts 16 cells is the scene's own structure, which no step removes.
    return least_step(evidence, stride._replace(largest=largest)) or min(largest, 16)


def row_stride(evidence: Evidence) -> Stride:
    """Describe a table's rows, which may all train together."""
    return Stride(0, 1, len(evidence.values), len(evidence.values) // 12)
