"""The literal scan, which chooses nothing for the user."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .._optional import require
from .._survey import best_step
from .._validation import check_option, read
from ..detectors import BaseDetector, Blueprint
from ._result import ScanResult
from .cube import Axes, open_cube, prepare
from .engine import ScanPlan
from .window import check_window, strides_of, with_window


def scan(
    detector: BaseDetector,
    X: Any,
    *,
    training: int | tuple[int, int],
    guard: int | tuple[int, int] = 0,
    axis: Any = 0,
    step: int | tuple[int, int] | str = 1,
    wrap: bool | tuple[bool, bool] = False,
    bank: ArrayLike | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
    engine: str = "auto",
) -> ScanResult:
    """Test every cell of an array against its own neighbours.

    Each cell gets the statistic of the detector fitted on that cell's training cells. Pfa is per
    cell and per member of the bank. This is the literal form, which chooses nothing for you;
    :class:`~skdetect.SlidingDetector` is the same with safe defaults.

    Parameters
    ----------
    detector : detector
        It gives the statistic, the subspaces and the Pfa. It need not be fitted, and is left as is.
    X : array-like of shape (..., n_channels)
        Snapshots along the last axis: a NumPy, memory-mapped, Dask or xarray array. One that is
        NaN, inf, masked or all zero is missing, and makes the cells that depend on it NaN. For
        :class:`~skdetect.PowerCFAR`, a real array is a power map with no channel axis.
    training, guard : int or (int, int)
        Cells on each side. With two axes, the window is the ring between two boxes. At an edge
        both boxes slide flush against it, so K and the threshold stay the same.
    axis : int, str or a pair of them, default=0
        The axes of the window, by number or xarray name. Other axes are independent batches.
    step : int, (int, int) or "auto", default=1
        Split the axis into this many interleaved sub-grids, and train each cell on its own, with
        ``guard // step`` guard cells there. It is the cure for correlated neighbours; "auto"
        measures them and takes the least step that is enough.
    wrap : bool or (bool, bool), default=False
        Treat the axis as circular, as Doppler is.
    bank : array-like of shape (n_members, n_channels) or (n_members, n_channels, rank), optional
        Signal subspaces to use in place of the detector's. They share each cell's factorisation,
        and add a last axis to the result. Members come first, so transpose what the steering
        functions return.
    n_jobs : int, optional
        The number of threads; -1 is all. A Dask array uses its own scheduler.
    progress : bool, default=False
        Show a progress bar; it needs tqdm. A Dask array uses its own diagnostics.
    engine : {"auto", "numba", "numpy"}, default="auto"
        "auto" uses Numba if it is installed. The results are the same.

    Returns
    -------
    ScanResult
        Statistics, p-values and detections, lazy for a Dask array and labelled for an xarray.

    Warns
    -----
    CalibrationWarning
        If the training cells are correlated.
    DataWarning
        If some cells have no result; it counts them.

    Examples
    --------
    >>> from skdetect import GLRT
    >>> from skdetect.datasets import Scenario
    >>> scene = Scenario(4)
    >>> X = scene.sample_secondary(500, random_state=0)
    >>> X[123] += scene.sample_signal((), sinr_db=25, random_state=0)
    >>> result = scan(GLRT(scene.signal_subspace, pfa=1e-6), X, training=16, engine="numpy")
    >>> result.to_frame()["axis_0"].tolist()
    [123]
    """
    blueprint = Blueprint(detector, "scan")
    cube = open_cube(X, blueprint)
    if check_option(engine, "engine", ("auto", "numba", "numpy")) == "numba":
        require("numba", "fast")
    auto = isinstance(step, str) and bool(check_option(step, "step", ("auto",)))
    looks = blueprint.signal().n_looks
    spans = check_window(cube.data, axis, training, guard, 1 if auto else step, wrap, looks)
    blueprint, cube, field = prepare(blueprint, cube)
    members = None if bank is None else read(bank, "bank")
    cube.check_room(1 if members is None or not members.values.ndim else len(members.values))
    evidence = cube.evidence(field, spans, needed=auto)
    gains = None if evidence is None else evidence.gains()
    problem = with_window(blueprint.problem_for(field, 1, gains, members), spans)
    if auto:
        evidence = evidence.given(problem)
        steps = (best_step(evidence, each, each.largest) for each in strides_of(spans, cube.shape))
        spans = tuple(replace(span, step=own) for span, own in zip(spans, steps, strict=True))
        problem = with_window(problem, spans)
    plan = ScanPlan(problem, blueprint.null_law(problem), spans, compiled=engine != "numpy")
    point = plan.null.at(*blueprint.request())
    point.require_threshold()
    return ScanResult(plan, point, Axes.of(cube.data, spans), cube.scan(plan, n_jobs, progress))
