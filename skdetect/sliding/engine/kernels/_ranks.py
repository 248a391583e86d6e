"""Ordered-statistic CFAR: a block of cells is sorted once, and a window is a set of ranks.

The set has a bit for each rank. A step along a row flips the bits of the columns that enter and
leave, and moves a pointer to the word that holds the rank that is sought.
"""

from itertools import product
from typing import Any

import numpy as np

from ...._typing import Array
from .._threads import Threads
from .tracing import Buffer, Value, Variable, forever, kernel, loop, value, when
from .tracing.functions import maximum, trailing_zeros, where

_CELLS_PER_TRAINING_CELL = 200  # in a block that is ranked at once: its bits must not be too sparse
_SORTED_AT_ONCE = 2**20


def ring_ranks(
    planes: Array, boxes: list[Array], sizes: Any, K: int, rank: int, threads: Threads
) -> Array:
    """Return the ``rank``-th least of each window; the arguments are as in `ring_ratios`."""
    levels, room = np.empty(planes.shape), _CELLS_PER_TRAINING_CELL * K
    tall = min(planes.shape[1], int(room**0.5))
    wide, stack = room // tall, max(1, _SORTED_AT_ONCE // min(room, planes[0].size))

    def fill(corner: tuple[int, int, int]) -> None:
        p, i, j = corner
        down, across = boxes[0][:, i : i + tall], boxes[1][:, j : j + wide]
        top, left = down[0, 0], across[0, 0]
        block = planes[p : p + stack, top : down[0, -1] + sizes[0], left : across[0, -1] + sizes[2]]
        values = block.reshape(len(block), -1)
        order, ranks = values.argsort(axis=1), np.empty(values.shape, np.int32)
        np.put_along_axis(ranks, order, np.arange(values.shape[1]), 1)
        found = np.empty((len(block), down.shape[1], across.shape[1]))
        ordered = np.take_along_axis(values, order, 1)
        words = np.empty((values.shape[1] // 64 + 1, 2), np.int64)
        starts = down - top, across - left
        _by_rows(ordered, ranks.reshape(block.shape), *starts, sizes, rank, words, found)
        levels[p : p + stack, i : i + tall, j : j + wide] = found

    threads.each(fill, list(product(*map(range, (0, 0, 0), planes.shape, (stack, tall, wide)))))
    return levels


@kernel
def _by_rows(
    ordered: Buffer,
    ranks: Buffer,
    rows: Buffer,
    columns: Buffer,
    sizes: Any,
    rank: Value,
    words: Buffer,
    out: Buffer,
) -> None:
    """Each of the ``words`` is 64 bits of the set, and the number of them that are set."""
    pointer, below = Variable(0), Variable(0)  # a word, and the window's cells in lower ones

    def flip(own: Buffer, top: Value, height: Value, column: Value, step: int) -> None:
        for i in loop(top, top + height):
            word, place = (cell := own[i, column]) // 64, cell % 64
            words[word, 0] ^= value(1) << place
            words[word, 1] += step
            below.set(below + where(word < pointer, step, 0))

    for plane in loop(ranks.shape[0]):
        own = ranks[plane]
        for i in loop(rows.shape[1]):
            for k in loop(words.shape[0]):
                words[k, 0] = words[k, 1] = 0
            pointer.set(0)
            below.set(0)
            boxes = (0, rows[0, i], sizes[0], sizes[2], 1), (1, rows[1, i], sizes[1], sizes[3], -1)
            for box, top, height, width, step in boxes:
                for column in loop(columns[box, 0], columns[box, 0] + width):
                    flip(own, top, height, column, step)
            for j in loop(columns.shape[1]):
                for box, top, height, width, step in boxes:
                    with when((old := columns[box, maximum(j - 1, 0)]) < columns[box, j]):
                        flip(own, top, height, old, -step)
                        flip(own, top, height, old + width, step)
                with forever() as leave_if:
                    leave_if(below < rank)
                    pointer -= 1
                    below -= words[pointer, 1]
                with forever() as leave_if:
                    leave_if(below + words[pointer, 1] >= rank)
                    below += words[pointer, 1]
                    pointer += 1
                word = Variable(words[pointer, 0])
                for _ in loop(rank - below - 1):
                    word.set(word & (word - 1))
                out[plane, i, j] = ordered[plane, 64 * pointer + trailing_zeros(word)]
