"""Scoring a pack of eight cells from their sums of outer products, and so any list of windows."""

from typing import Any, NamedTuple

from ...._numerics import Blend
from . import LANES
from ._bank import BeamTables, by_beams, by_solves
from ._cholesky import Factored, cholesky, clear, energy, row
from ._snapshots import Source, add_outer_products, load
from ._structure import blend, mirror
from ._tyler import Iteration, reweigh
from .tracing import Buffer, Value, Variable, kernel, loop, value, when
from .tracing.functions import any_lane, maximum, minimum, pack, where


class Signal(NamedTuple):
    """With no ``bases``, the signal is the last ``rank`` channels."""

    rank: Any
    members: Any
    bases: Any  # (members in whole groups, rank, n)
    beams: BeamTables | None
    signed: bool
    best: bool  # true if only the member with the largest m1 is wanted
    least_energy: Any  # the bank is skipped for cells with less, which get it all as m1
    looks: Any  # None for one


class Work(NamedTuple):
    """One thread's memory. `CompiledRoute` gives the sizes."""

    S: Factored
    joint: Factored  # the same with the looks added
    cells: Any  # (snapshots, LANES) flat indices
    raw: Any
    snapshots: Any  # (snapshots, n), the last of them zero
    order: Any  # 0, 1, 2, ...
    chosen: Any  # which snapshots train
    spare: Any
    inverse: Any
    members: Any  # (2, members, 2): m1 and m2; for looks, the volumes before and after


class Results(NamedTuple):
    """Each pack of cells fills one slot."""

    m1: Any  # (slots * LANES, members that are kept)
    m2: Any
    loss: Any  # this and the rest are packs
    count: Any  # of training cells
    member: Any  # the best


def _by_bank(signal: Signal, work: Work, S: Factored, find: str, out: Buffer) -> None:
    beams, spare = signal.beams, work.spare
    again = 1 if beams is None else by_beams(S, beams, find, spare, work.inverse, out)
    with when(value(again) > 0):
        by_solves(S, signal.bases, signal.members, find, spare, out)


def _keep_best(members: Buffer, count: Value) -> Value:
    """Give the first member the invariants of the one with the largest m1, and return which."""
    m1, m2, best, check = map(Variable, (members[0, 0], members[0, 1], pack(0.0), pack(0.0)))
    for member in loop(1, count):
        better = members[member, 0] > m1
        for kept, own in ((m1, members[member, 0]), (m2, members[member, 1]), (best, member)):
            kept.set(where(better, own, kept))
        check += members[member, 0]
    members[0, 0], members[0, 1] = m1 + 0 * check, m2  # one NaN makes the result NaN
    return best


def _one_look(signal: Signal, work: Work, best: Buffer) -> None:
    S, members = work.S, work.members[0]
    white = row(S.matrix, S.n)
    if signal.bases is None:
        members[0, 0] = energy(white, S.n - signal.rank, S.n)
        members[0, 1] = energy(white, S.first, S.n - signal.rank)
        return
    weak = (total := energy(white, S.first, S.n)) < signal.least_energy
    with when(any_lane(~weak)):
        _by_bank(signal, work, S, "signed" if signal.signed else "energy", members)
        if signal.best:
            best[0] = _keep_best(members, signal.members)
    if signal.best:  # a cell's result does not depend on the others in its pack
        for out, bound in ((members[0], total), (members[0][1:], 0.0), (best, 0.0)):
            out[0] = where(weak, bound, out[0])


def _several_looks(signal: Signal, work: Work, loss: Buffer, best: Buffer) -> None:
    """Find the GLRT as m1: how much the looks shrink the volume of the whitened signals, less 1."""
    before, after = work.members[0], work.members[1]
    cholesky(work.joint.matrix, work.joint.factors, work.S.n, loss)
    for S, out in ((work.S, before), (work.joint, after)):
        if signal.bases is None:
            out[0, 0] = 1.0
            for k in loop(S.n - signal.rank, S.n):
                out[0, 0] *= S.factors[k].energy()
        else:
            _by_bank(signal, work, S, "volumes", out)
    for member in loop(signal.members):
        before[member, 0], before[member, 1] = before[member, 0] / after[member, 0] - 1, 0.0
    if signal.best:
        best[0] = _keep_best(before, signal.members)
    least = Variable(before[0, 0])
    for member in loop(1, 1 if signal.best else signal.members):
        least.set(minimum(least, before[member, 0]))
    loss[0] *= 1 + 1 / maximum(least, 0.0)  # subtracting 1 costs digits too


@kernel
def score(
    model: Any,
    signal: Signal,
    work: Work,
    tested: Buffer,
    count: Value,
    results: Results,
    slot: Value,
) -> None:
    """Score the snapshots ``tested``, from the sums in ``work.S`` of ``count`` chosen snapshots.

    ``model`` is the signs of persymmetry, a `Blend`, or anything else for the plain sum.
    """
    S, loss, K = work.S, results.loss[slot:], results.count[slot]
    if isinstance(model, Buffer):
        mirror(S, model, K)
    elif isinstance(model, Blend):
        loss[0] += blend(S, model, K, (work.snapshots, work.chosen, count, work.spare[0]))
    for k in loop(S.n):
        row(S.matrix, S.n)[k] = tested[0, k]
    if signal.looks is not None:
        add_outer_products(work.joint.matrix, S.matrix, tested, work.order, signal.looks)
    cholesky(S.matrix, S.factors, S.n, loss)
    if signal.looks is None:
        _one_look(signal, work, results.member[slot:])
    else:
        _several_looks(signal, work, loss, results.member[slot:])
    for part, out in enumerate((results.m1, results.m2)):
        if signal.best or signal.bases is None:
            out.as_packs()[slot] = work.members[0, 0, part]
            continue
        for member in loop(signal.members):
            for lane in range(LANES):
                out[slot * LANES + lane, member] = work.members[0, member].lane(lane)[part]


@kernel
def scan_windows(
    source: Source, model: Any, signal: Signal, work: Work, windows: Buffer, results: Results
) -> None:
    """Score rows of flat indices: the training cells', and last the cell's own."""
    (n_cells, width), K = windows.shape, windows.shape[1] - 1
    for k in loop(width + 1):
        work.chosen[k] = where(k < K, k, width)
    for slot in loop(results.loss.shape[0]):
        for lane in loop(LANES):
            own = windows[minimum(slot * LANES + lane, n_cells - 1)]
            for k in loop(width):
                work.cells[k, lane] = own[k]
        load(source, work.cells, width, work.raw, work.snapshots)
        results.loss[slot], results.count[slot], count = 0.0, K, K
        if isinstance(model, Iteration):
            mean, loss, count = work.snapshots[width], results.loss[slot:], K + work.S.first
            reweigh(work.S, model, source, work.cells, work.snapshots, work.order, mean, loss)
        clear(work.S.matrix, work.S.n)
        add_outer_products(work.S.matrix, work.S.matrix, work.snapshots, work.chosen, count)
        score(model, signal, work, work.snapshots[K:], count, results, slot)
