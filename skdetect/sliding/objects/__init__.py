"""From the detected cells of a scan to a table with one row for each target.

A target lights up many cells, a cell can hold several targets, and an array's errors make a strong
target look like several. The list is made in these steps, each in its own module:

_manifold   the bank as a continuous function of its angles
_peaks      which cells are neighbours, which are peaks, and which peaks share one hill
_cells      the peak cells, each whitened by its own window
_fitting    the least-squares positions of a given number of returns in a cell
_errors     the array's errors, which weight those fits and tell how likely each is
_jammer     the array calibrated on a jammer in the training cells
_plain      what plain beams show, where the training cells null an echo
_order      how many returns a cell holds, so that ghosts are left out
_strength   each return's statistic, its SINR, and its place between the cells
_returns    all those steps, for one block of the array
_grouping   the returns and detected cells of all blocks, joined into objects
_table      the columns that users see

Only peak cells are trained on again and fitted, so the cost goes with the number of targets.
"""

from ._manifold import manifold_of
from ._peaks import Grid, Hits
from ._returns import Search
from ._table import tabulate
