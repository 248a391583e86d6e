"""Tyler's estimator, as weights on the training snapshots.

At the fixed point, every weighted snapshot has the same whitened energy. Anderson's acceleration
(J. ACM, 1965) extrapolates the weights from the last two steps. Each cell starts afresh, so it
depends on nothing outside its window.
"""

from typing import Any, NamedTuple

import numpy as np

from ...._core import Tyler
from ._cholesky import Factored, cholesky, clear, energy, row, whiten_four
from ._snapshots import Source, add_outer_products, reader
from .tracing import Buffer, Value, Variable, forever, kernel, loop, when
from .tracing.functions import any_lane, clip, maximum, minimum, pack, sqrt, where

_MOST_STEPS = 150  # ten times the usual number; a cell that needs more goes to the plain route
_MOST_LOSS = 1e5  # beyond it, rounding errors exceed the tolerance
_LOSS_BY_SPREAD = 1e-3  # a collapse along the axes costs Cholesky no digits, but must be seen
_MOST_ROUNDING = 0.01  # the data's own, as a share of a weighted snapshot's whitened energy

# What is kept for each snapshot: the root of its weight, its whitened energy, and five relative
# changes, as if of logarithms.
ROOT, ENERGY, RESIDUAL, CHANGE, NEWER_MOVE, OLDER_MOVE, OWN_MOVE = STATE = range(7)


class Iteration(NamedTuple):
    """What the iteration needs beside the snapshots."""

    rounding: Any  # as in `Rotated`
    state: Any  # (K, len(STATE)) real packs
    four: Any  # (5, channels) packs, the last of them zero


def _step(S: Factored, work: Iteration, snapshots: Buffer, order: Buffer, loss: Buffer) -> None:
    """Factor the weighted sum, and note the whitened energy of each weighted snapshot."""
    K, n = work.state.shape[0], S.n - S.first
    clear(S.matrix, n + 1)
    for start in loop(0, K, 4):  # four at a time stay in the first-level cache
        for each in loop(count := minimum(K - start, 4)):
            root = work.state[start + each, ROOT]
            for i in loop(n):
                work.four[each, i] = snapshots[start + each, S.first + i] * root
        add_outer_products(S.matrix, S.matrix, work.four, order, count)
    loss[0] = 0.0
    cholesky(S.matrix, S.factors, n, loss)
    channels = snapshots.moved(S.first * snapshots.dtype.itemsize)
    for start in loop(0, K, 4):
        whiten_four(S.matrix, S.factors, n, channels[start:], work.four)
        for each in loop(minimum(K - start, 4)):
            own = work.state[start + each]
            own[ENERGY] = energy(work.four[each], 0, n) * own[ROOT] * own[ROOT]


def _extrapolate(state: Buffer, even: Value, has_history: Value, moving: Value) -> None:
    """Update the weights in the lanes that are ``moving``."""
    # A snapshot's own weight takes back the share ``even`` of its step, so steps are made longer.
    stretch = 2 / (1 - minimum(even, 0.4))
    aa, ab, bb, ar, br = (Variable(pack(0.0)) for _ in range(5))
    for k in loop(state.shape[0]):
        own = state[k]
        r = (even - own[ENERGY]) / (even + own[ENERGY]) * stretch
        a, b = where(has_history, r - own[RESIDUAL], 0.0), where(has_history, own[CHANGE], 0.0)
        for total, term in ((aa, a * a), (ab, a * b), (bb, b * b), (ar, a * r), (br, b * r)):
            total += term
        own[RESIDUAL], own[CHANGE] = r, a
        own[OLDER_MOVE] = where(has_history, own[NEWER_MOVE], 0.0)
        own[NEWER_MOVE] = where(has_history, a + own[OWN_MOVE], 0.0)
    for diagonal in (aa, bb):  # a little loading, for changes that are nearly parallel
        diagonal.set(1e-100 + diagonal * 1.0001)
    determinant = aa * bb - ab * ab
    newer, older = (ar * bb - br * ab) / determinant, (br * aa - ar * ab) / determinant
    for k in loop(state.shape[0]):
        own = state[k]
        move = own[RESIDUAL] - newer * own[NEWER_MOVE] - older * own[OLDER_MOVE]
        own[OWN_MOVE] = move = clip(move, -1.0, 1.0)
        own[ROOT] *= where(moving, 1 + move * (0.5 + move * 0.125), 1.0)  # exp(move / 2), nearly


def _iterate(S: Factored, work: Iteration, snapshots: Buffer, order: Buffer, loss: Buffer) -> Value:
    """Find the weights, and return the sum of 1 / pivot. The loss is infinite where that fails.

    The whitened scatter matrix is no further from the identity than the energies are from even.
    """
    state, K, n = work.state, work.state.shape[0], S.n - S.first
    for k in loop(K):
        state[k, ROOT] = 1 / sqrt(energy(snapshots[k], S.first, S.n))
    even, steps = n / K, Variable(0)
    weakness, moving = Variable(pack(0.0)), Variable(pack(1.0) > 0)
    with forever() as leave_if:
        leave_if(~any_lane(moving) | (steps == _MOST_STEPS))
        with when(steps > 0):
            _extrapolate(state, even, steps > 1, moving)
        _step(S, work, snapshots, order, loss)
        trace, worst = Variable(pack(0.0)), Variable(pack(0.0))
        for i in loop(n):
            trace += row(S.matrix, i)[i].real
        for k in loop(K):
            worst.set(maximum(worst, abs(state[k, ENERGY] - even)))
        weakness.set(energy(S.factors, 0, n))
        loss[0] += trace * weakness * _LOSS_BY_SPREAD
        moving.set((worst > Tyler.tolerance * even) & (loss[0] < _MOST_LOSS))
        steps += 1
    loss[0] = where(~moving & (loss[0] < _MOST_LOSS), loss[0], np.inf)
    return weakness


@kernel
def reweigh(
    S: Factored,
    work: Iteration,
    source: Source,
    cells: Buffer,
    snapshots: Buffer,
    order: Buffer,
    mean: Buffer,
    loss: Buffer,
) -> None:
    """Centre the K snapshots, and scale them by the roots of weights whose mean is 1.

    Their ``mean`` keeps its constant channel: added to their sum, it centres what is whitened.
    """
    K = work.state.shape[0]
    for i in loop(S.n):
        total = Variable(mean.zero)
        for k in loop(K * S.first):
            total += snapshots[k, i]
        mean[i] = total / K
        for k in loop(K * S.first):
            snapshots[k, i] -= mean[i]
    weakness = _iterate(S, work, snapshots, order, loss)
    weights, errors = Variable(pack(0.0)), Variable(pack(0.0))
    for k in loop(K):
        read, weight = reader(source, cells[k]), work.state[k, ROOT] * work.state[k, ROOT]
        weights += weight
        for i in loop(work.rounding.shape[0]):
            errors += (read(i) * work.rounding[i]).energy() * weight
    loss[0] = where(errors * weakness < _MOST_ROUNDING / K, loss[0], np.inf)
    for k in loop(K):
        root = work.state[k, ROOT] * sqrt(K / weights)
        for i in loop(S.n):
            snapshots[k, i] *= root
