"""Finding the cells that hold targets, since a target among the training cells hides others.

Censoring clutter does harm: it lowers the noise estimate for the very cells that are as strong. So
only compact things that stand above their surroundings on all sides are censored. What may be
clutter is left alone.

_censoring   takes an array through the next three steps, however Dask has cut it
_energy      gives a cell of several channels one number: its energy after a robust whitening
_peaks       finds the cells that stand out in a map of those numbers, with the help of
  _noise       what such a map looks like in noise
  _patches     which bright patches are ships, and which are clutter
  _blocks      filters on small blocks of cells
_beams       spares the faint peaks that clutter in their own beam explains
_oversized   finds what stands out but was left alone, so that the user can be told
"""

from ._censoring import Censoring
from ._oversized import find_oversized, warn_of_oversized
