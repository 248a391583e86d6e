"""The coordinates that all quick routes work in."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core import Blended, Persymmetric, SampleCovariance, Sketch, Tyler
from ..._numerics import Blend, hermitian, triangular
from ..._typing import Array


@dataclass(frozen=True)
class Rotated:
    """Coordinates with no interference and a rough whitening, whose last ``rank`` are signal."""

    rotation: Array
    centre: Array | None  # a rough mean, if the mean is unknown
    rank: int
    signals: Array | None  # (members, rank, n), as in `Whitening`
    replaces: bool
    signed: bool
    # What the model makes of the rotated snapshots, if not their plain sum; see `FOR_MODEL`.
    signs: Array | None = None  # it averages with the sum for ``conj(z) * signs``
    blend: Blend | None = None
    # For Tyler's estimate: a snapshot times this is no shorter than its rotated rounding errors.
    rounding: Array | None = None

    @classmethod
    def of(cls, sketch: Sketch, rotation: Array | None = None) -> "Rotated":
        rotation = sketch.whitener if rotation is None else rotation
        signal, centre, rows = sketch.problem.signal, sketch.centre, sketch.whitening.signals
        if rows is not None:
            rows = (rows - centre if signal.replaces else rows) @ rotation
        rank = sketch.problem.sizes.signal_rank
        return cls(rotation, centre, rank, rows, signal.replaces, signal.signed)

    def apply(self, data: Array) -> Array:
        return (data if self.centre is None else data - self.centre) @ self.rotation


def _for_blend(sketch: Sketch) -> Rotated:
    """A blend with the identity allows a common scale, but no whitening."""
    assert isinstance(sketch.problem.model, Blended)
    blend = sketch.problem.model.blend
    gain = 1 / max(1 / sketch.gains(sketch.centre).min(), np.sqrt(blend.constant))
    rotated = Rotated.of(sketch, gain * sketch.whitening.rotation)
    if rotated.signals is not None and not rotated.replaces:
        rotated = replace(rotated, signals=rotated.signals / gain)
    return replace(rotated, blend=blend._replace(constant=blend.constant * gain * gain))


def _for_tyler(sketch: Sketch) -> Rotated:
    gains = sketch.whitening.gains
    error = sketch.data.precision * np.linalg.norm(sketch.whitener / gains[:, None])
    return replace(Rotated.of(sketch), rounding=gains * (error / np.sqrt(len(gains))))


def _for_persymmetry(sketch: Sketch) -> Rotated | None:
    """Find a basis in which reversing and conjugating the channels changes only signs."""
    gains, rank = sketch.whitening.gains[:, None], sketch.problem.sizes.signal_rank
    parts = np.hsplit(sketch.whitening.rotation / gains, [sketch.problem.sizes.n_free - rank])
    columns, signs = (np.hstack(each) for each in zip(*map(_mirrored, parts), strict=True))
    image = columns[::-1].conj() * signs
    if np.abs(image - columns).max() > 1e-13:  # nearly symmetric subspaces have no such basis
        return None
    # The rough whitening keeps the symmetry if the rough covariance is given it first.
    basis = (columns + image) / 2
    rough = np.linalg.inv(hermitian(basis) @ (sketch.whitener / gains))
    factor = triangular(np.vstack([rough, rough.conj() * signs])).real
    inverse = np.linalg.inv(factor * np.equal.outer(signs, signs))
    return replace(Rotated.of(sketch, gains * basis @ inverse), signs=signs)


def _mirrored(basis: Array) -> tuple[Array, Array]:
    """Turn an orthonormal basis into even and odd columns, and return their signs."""
    size, is_complex = basis.shape[1], basis.dtype.kind == "c"
    if is_complex:  # over the reals, half of the space is even, and the rest is 1j times that
        basis = np.hstack([basis, 1j * basis])
    signs, axes = np.linalg.eigh((basis.T @ basis[::-1]).real)
    even = slice(size if is_complex else 0, None)
    return basis @ axes[:, even], np.sign(signs[even])


# The models that the line kernel can estimate, each with the coordinates in which that is simple.
FOR_MODEL = {
    SampleCovariance: Rotated.of,
    Blended: _for_blend,
    Tyler: _for_tyler,
    Persymmetric: _for_persymmetry,
}
