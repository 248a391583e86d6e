"""Finding the cells that hold targets, since a target among the training cells hides others.

Censoring clutter does harm: it lowers the noise estimate for the very cells that are as strong. So
only compact things that stand above their surroundings on all sides are censored.

_energy      gives a cell of several channels one number: its energy after a robust whitening
_paths       tells how long the thing is that each cell is part of
_compact     finds the compact peaks in a map of those numbers
_thick       tells them from ridges and showers by the neighbouring lines, for a window on one axis
_censoring   does all that for an array, in tiles that do not depend on how Dask has cut it
_oversized   finds what stands out in the same way but is too large, so that the user can be told
"""

from ._censoring import Censoring
from ._oversized import find_oversized, warn_of_oversized
