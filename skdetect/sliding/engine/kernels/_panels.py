"""A Hermitian matrix in panels: eight columns, as a pack for each row of the upper triangle.

Its main panels hold the pivots and then the other snapshots. Signal panels follow, each laid out as
if it were the only one, since no member of a bank needs its products with another.
"""

from typing import Any, NamedTuple

from . import LANES
from .tracing import Buffer, Value, Variable, kernel, loop, sums_at_once, value, when
from .tracing.functions import maximum, minimum, pack, sqrt, where


class Matrix(NamedTuple):
    """Where a matrix lies in the packs of ``work``."""

    work: Any
    start: Any
    pivots: Any
    kept: Any  # the snapshots that are not pivots
    signals: Any  # panels

    @property
    def first(self) -> Value:
        """The row and column of the first snapshot that is kept."""
        return (self.pivots + LANES - 1) // LANES * LANES

    @property
    def main(self) -> Value:
        return (self.first + self.kept + LANES - 1) // LANES

    @property
    def height(self) -> Value:
        return (self.main + 1) * LANES

    @property
    def end(self) -> Value:
        return self.start + (self.main + self.signals) * self.height

    def panel(self, number: Value) -> Buffer:
        return self.work[self.start + number * self.height :]

    def column(self, number: Value) -> Any:
        return self.panel(number // LANES).lane(number % LANES)


def _subtract_tile(tile: Buffer, left: Buffer, right: Buffer, count: Value) -> None:
    """Take ``left^H right`` from eight rows, with as many sums at once as the registers hold."""
    together = min(sums_at_once(tile), LANES)
    for first in loop(0, LANES, together):
        totals = [Variable(tile[first + each]) for each in range(together)]
        for k in loop(count):
            for each, total in enumerate(totals):
                total -= right[k] * left.lane(first + each)[k].conj()
        for each, total in enumerate(totals):
            tile[first + each] = total


@kernel
def eliminate(matrix: Matrix, ridge: Value, factors: Buffer) -> None:
    """Eliminate the pivots, with ``ridge`` added to them, and note 1 / root of each."""
    pivots = matrix.pivots
    for panel in loop(matrix.main + matrix.signals):
        column = matrix.panel(panel)
        # Once a singular matrix has shown itself in the last factor, the rest is left undone.
        goes_on = (ridge > 0) | (panel * LANES < pivots) | (factors[maximum(pivots - 1, 0)] > 0)
        for block in loop(where(goes_on, minimum(panel, matrix.main) + 1, 0)):
            left, top = matrix.panel(where(block < matrix.main, block, panel)), block * LANES
            _subtract_tile(column[top:], left, column, minimum(top, pivots))
            for row in loop(top, minimum(top + LANES, pivots)):
                x = Variable(column[row])
                for k in loop(top, row):
                    x -= column[k] * left.lane(row - top)[k].conj()
                with when(block == panel):
                    factors[row] = 1 / sqrt(x.real.lane(row - top) + ridge)
                column[row] = x * factors[row]


def mirror(matrix: Matrix) -> None:
    """Fill in the lower triangle of the snapshots that are kept."""
    for panel in loop(matrix.first // LANES, matrix.main):
        for other in loop(panel + 1, matrix.main):
            source, to = matrix.panel(other)[panel * LANES :], matrix.panel(panel)[other * LANES :]
            for lane in loop(LANES):
                to[lane] = pack([source.lane(lane)[k] for k in range(LANES)]).conj()


def subtract_products(
    matrix: Matrix, parent: Matrix, vectors: Buffer, chosen: Buffer, count: Value
) -> None:
    """Set a matrix to its parent less ``z^H z`` for chosen vectors, which it lays out behind it."""
    laid_out = matrix.work[matrix.end :]
    for panel in loop(matrix.main):
        own = [minimum(panel * LANES + lane, matrix.pivots - 1) for lane in range(LANES)]
        column, right = matrix.panel(panel), laid_out[panel * count :]
        for k in loop(count):
            right[k] = pack([vectors[chosen[k], each] for each in own])
        for row in loop((panel + 1) * LANES):
            column[row] = parent.panel(panel)[row]
        for block in loop(panel + 1):
            _subtract_tile(column[block * LANES :], laid_out[block * count :], right, count)


def border(matrix: Matrix, negated: Matrix, vectors: Buffer, chosen: Buffer) -> None:
    """Lay out a scatter matrix, bordered by the ``chosen`` vectors, which fill whole panels."""
    width, inner = matrix.pivots, negated.main
    for panel in loop(matrix.main + matrix.signals):
        column, stop = matrix.panel(panel), minimum((panel + 1) * LANES, matrix.height)
        with when(panel < inner):
            for row in loop(minimum(stop, width)):
                column[row] = -negated.panel(panel)[row]
        with when(panel >= inner):
            sides = [vectors[chosen[(panel - inner) * LANES + lane]] for lane in range(LANES)]
            for row in loop(width):
                column[row] = pack([each[row] for each in sides]).conj()
        for row in loop(width, stop):
            column[row] = 0.0


def copy_part(matrix: Matrix, parent: Matrix, rows: Buffer, sign: Value) -> None:
    """Fill a matrix with the ``rows`` and the same columns of its parent, times a sign."""
    for panel in loop(matrix.main):
        sources = [parent.column(rows[panel * LANES + lane]) for lane in range(LANES)]
        to = matrix.panel(panel)
        for row in loop((panel + 1) * LANES):
            to[row] = pack([each[rows[row]] for each in sources]) * sign
    for lane in loop(LANES):
        rows[matrix.main * LANES + lane] = parent.main * LANES + lane
    for panel in loop(matrix.signals):
        to, source = matrix.panel(matrix.main + panel), parent.panel(parent.main + panel)
        for row in loop(matrix.height):
            to[row] = source[rows[row]] * sign


def read_forms(matrix: Matrix, own: Any, sign: float, forms: Buffer) -> None:
    """Write the forms of the kept snapshot number ``own``."""
    rank, own = forms.shape[1] - 1, matrix.first + own
    in_panel = value(LANES) // maximum(rank, 1)
    for member in loop(forms.shape[0]):
        forms[member, rank, rank] = matrix.column(own)[own] * sign
        panel, first = matrix.panel(matrix.main + member // in_panel), member % in_panel * rank
        for j in loop(rank):
            column = panel.lane(first + j)
            forms[member, rank, j] = column[own] * sign
            forms[member, j, rank] = column[own].conj() * sign
            for i in loop(rank):
                forms[member, i, j] = column[matrix.main * LANES + first + i] * sign
