"""Things that stand out as targets do, but that censoring leaves alone.

Such a thing is too large, or may go on beyond an edge, and it hides itself. It may as well be an
island, so the user is told.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.special import gammainccinv

from ..._typing import Array
from ..._warn import warn
from ...exceptions import DataWarning
from ..engine import Run
from ..window import Span
from ._blocks import PATH, block_length
from ._censoring import Censoring, map_axes
from ._patches import LINES

_CONTRAST = 4  # over nearly all the cells around it, which the slopes of a rain cell do not have
_LEAST = 5  # blocks along the window; a shorter thing spoils few of its own training cells
_LOOKED_AT = 8  # of the largest things


def find_oversized(run: Run, detected: Array, whole: bool) -> tuple[int, ...] | None:
    """Return the extent of such a thing along the window's axes, or None if there is none.

    One cell of each block is looked at. A thing at an edge is land or a ridge, unless it has a
    ship's size and the array is the ``whole`` scene.
    """
    spans, censoring = run.plan.spans, run.plan.censoring
    if not isinstance(censoring, Censoring):
        return None
    steps, axes = np.ones(detected.ndim, int), [span.axis for span in spans]
    steps[axes] = [block_length(span) for span in spans]
    lattice = tuple(slice(None, None, step) for step in steps)
    with np.errstate(all="ignore"):
        levels = censoring.energies(run, run.allowed, lattice)
    some = levels[run.allowed[lattice]][:: 1 + levels.size // 2000]
    if len(some) < 2 * PATH:
        return None
    rare, quartile = gammainccinv(censoring.shape, [1e-3, 0.75])
    bright = levels > np.partition(some, len(some) // 4)[len(some) // 4] * max(rare / quartile, 4)
    detected, trained = detected[lattice], run.usable[lattice]
    if np.count_nonzero(bright & trained & ~detected) < _LEAST:
        return None
    longest = {k: PATH if k in axes else LINES * PATH for k in map_axes(spans, run.sound.shape)}
    structure = np.zeros((3,) * bright.ndim, bool)
    structure[*(slice(None) if k in longest else 1 for k in range(bright.ndim))] = True
    labels = ndimage.label(bright, structure)[0]
    sizes, boxes = np.bincount(labels[bright & trained]), ndimage.find_objects(labels)
    for label in np.argsort(-sizes)[: min(_LOOKED_AT, np.count_nonzero(sizes >= _LEAST))]:
        box = boxes[label - 1]
        lengths = np.array([part.stop - part.start for part in box])
        small = whole and all(lengths[k] <= most for k, most in longest.items())
        cut = any(box[k].start == 0 or box[k].stop == bright.shape[k] for k in longest)
        guarded = all(s.guard >= steps[s.axis] * (lengths[s.axis] - 1) for s in spans)
        if (cut and not small) or guarded or lengths[axes].max() < _LEAST:
            continue
        box = tuple(slice(max(part.start - 3, 0), part.stop + 3) for part in box)
        thing = labels[box] == label
        core = thing & (levels[box] >= np.median(levels[box][thing]))  # without any faint halo
        hidden = trained[box][core].mean() > 0.5 and detected[box][thing].mean() < 0.9
        if hidden and _is_sharp(thing, levels[box], structure):
            return tuple((steps * (lengths + 1))[axes].tolist())
    return None


def _is_sharp(thing: Array, levels: Array, structure: Array) -> bool:
    """Tell whether it stands far above the ring of cells that lie two or three blocks from it.

    A piece of a broken ridge does not, since the next piece lies in that ring.
    """
    near = ndimage.binary_dilation(thing, structure)
    ring = levels[ndimage.binary_dilation(near, structure, iterations=2) & ~near]
    return bool(len(ring) and np.median(levels[thing]) > _CONTRAST * np.quantile(ring, 0.98))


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
        "but cannot be told from clutter and so stays in the training cells, where it hides "
        f"itself. If it may be a target, {cure}.",
        DataWarning,
    )
