"""A model's structure, imposed on a sum of K outer products before it is factored.

The structure belongs to the centred matrix. So the part that eliminating the constant channel
will take away is left as it is, and the rest is changed.
"""

from typing import Any

from ._cholesky import Factored, row
from .tracing import Buffer, Value, Variable, loop, when
from .tracing.functions import clip, maximum, pack, where

# Cholesky is blind to the channels' scales, but a blend whose powers differ by 1e14 is singular.
# Their ratio counts this much towards the loss, which then sends such a cell to the plain route.
_LOSS_BY_SPREAD = 1e-4


def _of_mean(S: Factored, i: Value, j: Value, share: Value) -> Value:
    """Return what the mean adds to an entry; ``share`` is 1 / K."""
    return where(S.first > 0, row(S.matrix, i)[0] * share * row(S.matrix, j)[0].conj(), 0.0)


def mirror(S: Factored, signs: Buffer, K: Value) -> None:
    """Average with the matrix of the mirrored snapshots, ``conj(z) * signs``."""
    share = 1 / K
    for i in loop(S.first, S.n):
        for j in loop(S.first, i):
            part, kept = _of_mean(S, i, j, share), signs[i - S.first] == signs[j - S.first]
            row(S.matrix, i)[j] = part + where(kept, (row(S.matrix, i)[j] - part).real, 0.0)


def _ledoit_wolf(
    S: Factored, K: Value, power: Value, level: Value, window: tuple[Any, ...]
) -> Value:
    """Return the weight of the target, as `Blend.weights` does, for a centred matrix."""
    (snapshots, chosen, count, mean), unit = window, 1 / power
    square, fourth = Variable(pack(0.0)), Variable(pack(0.0))
    for i in loop(S.first, S.n):
        below = Variable(pack(0.0))
        for j in loop(S.first, i):
            below += (row(S.matrix, i)[j] * unit).energy()
        square += 2 * below + (row(S.matrix, i)[i].real * unit).energy()
        mean[i] = where(S.first > 0, row(S.matrix, i)[0].conj() / K, 0.0)
    zero = snapshots.shape[0] - 1
    for k in loop(0, count, 4):  # four sums at once keep the multipliers busy
        four = [snapshots[where(k + d < count, chosen[k + d], zero)] for d in range(4)]
        energies = [Variable(pack(0.0)) for _ in four]
        for i in loop(S.first, S.n):
            for energy, snapshot in zip(energies, four, strict=True):
                energy += (snapshot[i] - mean[i]).energy()
        for energy, snapshot in zip(energies, four, strict=True):
            # The constant channel is zero in the lanes that do not train on this snapshot.
            fourth += (energy * unit * where(S.first > 0, snapshot[0].real, 1.0)).energy()
    distance = square + (S.n - S.first) * ((1 - level * unit).energy() - 1)
    return clip((fourth - square / K) / maximum(distance, 1e-100), 0.0, 1.0)


def blend(S: Factored, weights: Any, K: Value, window: tuple[Any, ...]) -> Value:
    """Apply a `Blend`, and return what that adds to the loss of digits.

    Only an optimal one uses the ``window``: snapshots, which and how many train, and a spare one.
    """
    trace, spread, share = Variable(pack(0.0)), Variable(pack(0.0)), 1 / K
    for i in loop(S.first, S.n):
        with when(S.first > 0):
            for j in loop(1, i + 1):
                row(S.matrix, i)[j] -= _of_mean(S, i, j, share)
        trace += row(S.matrix, i)[i].real
    sample, power = weights.sample, trace / (S.n - S.first)
    level = K * weights.constant + weights.power * power
    if weights.optimal:
        weight = _ledoit_wolf(S, K, power, level, window)
        sample, level = 1 - weight, level * weight
    dof = (K - S.first) * share
    sample, level = sample * dof, level * dof
    for i in loop(S.first, S.n):
        own = row(S.matrix, i)
        spread += trace / (level + own[i].real * sample)
        for j in loop(S.first, i + 1):
            own[j] = _of_mean(S, i, j, share) + own[j] * sample
        own[i] += level
    return spread * _LOSS_BY_SPREAD
