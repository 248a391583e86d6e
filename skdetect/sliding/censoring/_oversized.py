"""Things that stand out as targets do, but are too large to be trained around.

Such a thing hides itself. It may as well be an island, so it is left alone and the user is told.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.special import gammainccinv

from ..._typing import Array
from ..._warn import warn
from ...exceptions import DataWarning
from ..engine import Run
from ..window import Span, widened
from ._censoring import Censoring
from ._compact import block_length
from ._paths import PATH

_CONTRAST = 4  # over nearly all the cells around it, which the slopes of a rain cell do not have
_LARGEST = 8  # things that are looked at


def find_oversized(run: Run, detected: Array) -> tuple[int, ...] | None:
    """Return the extent of such a thing along the window's axes, or None if there is none.

    One cell of each block is looked at. A window on one axis cannot tell a long target from a band
    of clutter, so there the thing must end along the other axes too.
    """
    spans, censoring = run.plan.spans, run.plan.censoring
    if not isinstance(censoring, Censoring):
        return None
    steps, axes = np.ones(detected.ndim, int), [span.axis for span in spans]
    steps[axes] = [block_length(span) for span in spans]
    lattice = tuple(slice(None, None, step) for step in steps)
    allowed = run.allowed[lattice]
    levels = censoring.energies(run, run.allowed, lattice)
    some = levels[allowed][:: 1 + allowed.size // 2000]
    if len(some) < 4 * PATH:
        return None
    rare, quartile = gammainccinv(censoring.shape, [1e-3, 0.75])
    bright = levels > np.partition(some, len(some) // 4)[len(some) // 4] * max(rare / quartile, 4)
    joined = [k in axes or (len(spans) == 1 and n > 1) for k, n in enumerate(bright.shape)]
    if np.count_nonzero(bright & ~detected[lattice]) < PATH // 2:
        return None
    structure = np.zeros((3,) * bright.ndim, bool)
    structure[*(slice(None) if each else 1 for each in joined)] = True
    labels = ndimage.label(bright, structure)[0]
    sizes, boxes = np.bincount(labels[bright]), ndimage.find_objects(labels)
    for label in np.argsort(-sizes)[: min(_LARGEST, np.count_nonzero(sizes >= PATH))]:
        box = boxes[label - 1]
        ends = zip(box, bright.shape, joined, strict=True)
        if any(join and (part.start == 0 or part.stop == n) for part, n, join in ends):
            continue
        extent = tuple(int(steps[k] * (box[k].stop - box[k].start + 1)) for k in axes)
        box = tuple(
            slice(max(s.start - 2 * k, 0), s.stop + 2 * k) for s, k in zip(box, joined, strict=True)
        )
        thing, censored = labels[box] == label, ~run.usable[lattice][box]
        long = max(n / steps[k] for n, k in zip(extent, axes, strict=True)) >= PATH
        guarded = all(
            span.guard >= n - 2 * steps[span.axis] for span, n in zip(spans, extent, strict=True)
        )
        if guarded or detected[lattice][box][thing].mean() >= 0.9:
            continue
        unserved = (long and censored[thing].mean() < 0.5) or _is_thick(thing, spans)
        if unserved and _is_sharp(thing, levels[box], structure):
            return extent
    return None


def _is_sharp(thing: Array, levels: Array, structure: Array) -> bool:
    """Tell whether it stands far above the ring of cells that lie two blocks from it."""
    near = ndimage.binary_dilation(thing, structure)
    ring = levels[ndimage.binary_dilation(near, structure) & ~near]
    return bool(len(ring) and np.median(levels[thing]) > _CONTRAST * np.quantile(ring, 0.9))


def _is_thick(thing: Array, spans: tuple[Span, ...]) -> bool:
    """Tell whether some of its cells have none outside it within their reach."""
    size = np.ones(thing.ndim, int)
    for wide in widened(spans):
        size[wide.axis] = wide.width * wide.step // block_length(wide)
    return bool(ndimage.minimum_filter(thing, size, mode="constant").any())


def warn_of_oversized(
    extents: list[tuple[int, ...] | None], spans: tuple[Span, ...], shape: tuple[int, ...]
) -> None:
    """Warn of the largest of the extents that `find_oversized` gave in an array of this shape."""
    if not (extent := max(filter(None, extents), key=sum, default=None)):
        return
    cure = f"use guard={extent if len(extent) > 1 else extent[0]}"
    guarded = (replace(span, guard=n) for span, n in zip(spans, extent, strict=True))
    if not all(span.fits(shape[span.axis]) for span in guarded):
        cure = f"pass a map of its cells as exclude, or {cure} on a larger part of the scene"
    warn(
        f"Something of about {' x '.join(map(str, extent))} cells stands above its surroundings, "
        "but is too large for the window to train around, so it hides itself. If it may be a "
        f"target, {cure}.",
        DataWarning,
    )
