"""Running a scan's plan on an array in memory.

The plain `Route` trains for each cell by the core's own code, and serves every problem. The others
reach the same numbers sooner, because neighbouring windows share most of their cells. Each says in
``is_usable_for`` which problems it serves, and a `Run` takes the first that does:

PowerRoute     sums or ranks over whole planes, for the classic CFAR detectors
SharedRoute    many channels: neighbouring cells share the factor of their common training cells
LoadedRoute    many channels, loaded or shrunk, with K < N: a K x K system for each cell
CompiledRoute  few channels: running sums along eight lines of cells at once, in `kernels`
BatchedRoute   few channels without Numba: Cholesky factors in NumPy's batches

These form the scatter matrix, which squares the condition number. So each also returns the digits
that a cell may have lost, and the plain route does that cell again by QR if they are too many.
`Windows` tells every route which cells train which, also around cells that cannot be used.
"""

from ._plan import ScanPlan
from ._run import Run
from ._snapshots import Snapshots
from ._threads import Threads
