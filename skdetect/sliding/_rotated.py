"""The coordinates that all quick routes work in."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._numerics import Blend, hermitian, triangular
from .._survey import Evidence
from .._typing import Array


class FixedPoint(NamedTuple):
    """What a quick route needs to find Tyler's estimate."""

    tolerance: float
    rounding: Array  # a snapshot times this is no shorter than its rounding errors, once rotated


@dataclass(frozen=True)
class Rotated:
    """Coordinates with no interference and a rough whitening, whose last ``rank`` are signal."""

    rotation: Array
    centre: Array | None  # a rough mean, if the mean is unknown
    rank: int
    signals: Array | None  # (members, rank, n), as in `Whitening`
    replaces: bool
    signed: bool
    # What the model makes of the rotated snapshots, if not their plain sum; see `for_model`.
    signs: Array | None = None  # it averages with the sum for ``conj(z) * signs``
    blend: Blend | None = None
    tyler: FixedPoint | None = None

    @classmethod
    def of(cls, evidence: Evidence, rotation: Array | None = None) -> "Rotated":
        rotation = evidence.whitener if rotation is None else rotation
        whitening, centre, signals = evidence.whitening, evidence.centre, evidence.whitening.signals
        if signals is not None:
            signals = (signals - centre if whitening.replaces else signals) @ rotation
        options = whitening.replaces, whitening.signed
        return cls(rotation, centre, whitening.signal_rank, signals, *options)

    @classmethod
    def for_model(cls, evidence: Evidence) -> "Rotated | None":
        """Return coordinates in which the model's estimate is simple, or None if there are none."""
        whitening, model = evidence.whitening, evidence.problem.model
        gains = whitening.gains[:, None]
        if model.sums:
            return cls.of(evidence)
        if (blend := model.blend()) is not None:  # the identity allows a scale, but no whitening
            gain = 1 / max(1 / evidence.gains(evidence.centre).min(), np.sqrt(blend.constant))
            rotated = cls.of(evidence, gain * whitening.rotation)
            if rotated.signals is not None and not rotated.replaces:
                rotated = replace(rotated, signals=rotated.signals / gain)
            return replace(rotated, blend=blend._replace(constant=blend.constant * gain * gain))
        if (tolerance := model.tyler_tolerance()) is not None:
            error = evidence.data.precision * np.linalg.norm(evidence.whitener / gains)
            rounding = whitening.gains * (error / np.sqrt(len(gains)))
            return replace(cls.of(evidence), tyler=FixedPoint(tolerance, rounding))
        if (mirrored := model.mirrored(whitening.rotation / gains, whitening.signal_rank)) is None:
            return None
        # The rough whitening keeps the symmetry if the rough covariance is given it first.
        basis, signs = mirrored
        rough = np.linalg.inv(hermitian(basis) @ (evidence.whitener / gains))
        factor = triangular(np.vstack([rough, rough.conj() * signs])).real
        inverse = np.linalg.inv(factor * np.equal.outer(signs, signs))
        return replace(cls.of(evidence, gains * basis @ inverse), signs=signs)

    def apply(self, data: Array) -> Array:
        return (data if self.centre is None else data - self.centre) @ self.rotation
