"""The sliding-window detector."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._optional import require
from .._typing import Array
from .._validation._arrays import (
    as_numeric,
    channel_labels,
    fill_masked,
    has_imaginary_part,
    resolve_field,
)
from .._validation._parameters import check_option
from .._validation._subspaces import check_subspaces
from ..detectors._base import BaseDetector
from ..detectors._problem import Problem
from . import _lazy
from ._engine import Job
from ._result import Labels, ScanResult, warn_if_missing
from ._survey import Sample, Survey, suggest_steps, warn_if_correlated
from ._window import check_window, count_training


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
    cell and per member of the bank.

    Parameters
    ----------
    detector : detector
        It gives the statistic, the subspaces and the Pfa. It need not be fitted, and is left as is.
    X : array-like of shape (..., n_channels)
        Snapshots along the last axis: a NumPy, memory-mapped, Dask or xarray array. One that is
        NaN, inf, masked or all zero is missing, and makes the cells that depend on it NaN.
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
    if not isinstance(detector, BaseDetector):
        raise TypeError(
            f"scan retrains an invariant detector, such as GLRT(), in every cell; got {detector!r}."
        )
    if check_option(engine, "engine", ("auto", "numba", "numpy")) == "numba":
        require("numba", "fast")
    if hasattr(X, "data_vars"):
        raise TypeError("X is an xarray Dataset. Pass one of its variables, as X[name].")
    detector._check_channel_order(X)
    labels = Labels.of(X)
    data = _as_array(X.data if labels else X)
    lazy, automatic = _lazy.is_dask(data), isinstance(step, str)
    if automatic:
        check_option(step, "step", ("auto",))
    names = labels.dims if labels else ()
    spans = check_window(data.shape, names, axis, training, guard, 1 if automatic else step, wrap)
    field = resolve_field(
        detector.field, data.dtype.kind == "c" if lazy else has_imaginary_part(data)
    )

    seen = data if not lazy else _lazy.sample(data, spans) if automatic else None
    sample = None if seen is None else Sample.of(seen, field)
    gains = None if sample is None else sample.gains()
    check = partial(
        check_subspaces,
        n_channels=data.shape[-1],
        field=field,
        gains=gains,
        channel_names=channel_labels(X),
    )
    problem, members = _pose(detector, bank, check, count_training(spans))
    survey = None if sample is None else Survey(sample, problem)
    if automatic and survey is not None:
        found = suggest_steps(survey, spans, data.shape)
        spans = tuple(
            replace(span, step=best or span.largest_step(data.shape[span.axis]))
            for span, best in zip(spans, found, strict=True)
        )
        sizes = replace(problem.shape.sizes, n_secondary=count_training(spans))
        problem = replace(problem, shape=replace(problem.shape, sizes=sizes))
    problem.shape.check_enough("The window is too small: raise training.")
    calibration = detector._calibrate(problem.shape)
    calibration.require_threshold()

    job = Job(problem, calibration.formula, spans, members, engine != "numpy")
    result = partial(ScanResult, calibration, spans, members is not None, labels)
    if lazy or survey is None:
        return result(_lazy.run(job, data), partial(_inspect_lazily, job, data))
    survey.check_channels()
    warn_if_correlated(survey, spans, data.shape)
    statistic = job.run(data, survey, n_jobs, progress)
    warn_if_missing(statistic[..., 0] if members is not None else statistic)
    return result(statistic)


def _as_array(X: Any) -> Any:
    data = X if _lazy.is_dask(X) else as_numeric(fill_masked(X))
    if data.ndim < 2 or not data.size > 0 or data.dtype.kind not in "biufc":
        raise ValueError(
            f"X must be numeric, with cells on its first axes and channels on its last; got "
            f"{data.dtype} of shape {data.shape}. For one channel, pass X[..., None]."
        )
    return data


def _pose(
    detector: BaseDetector, bank: Any, check: Callable[..., tuple[Array | None, Array]], K: int
) -> tuple[Problem, Array | None]:
    """Return the problem, and the checked bank as ``(members, N, rank)``."""
    H, J = detector._subspaces()
    model = K, detector.covariance, detector.assume_centered
    if bank is None:
        return Problem.build(*check(H, J), *model), None
    J = check(None, J)[1]
    N, problems = len(J), []
    stack = as_numeric(bank, "bank")
    if stack.ndim not in (2, 3) or stack.shape[1] != N or not stack.size:
        raise ValueError(
            f"bank must have shape (n_members, {N}) or (n_members, {N}, rank); got {stack.shape}. "
            "Steering functions return columns, so pass their transpose (.T)."
        )
    for index, member in enumerate(stack):
        try:
            problems.append(Problem.build(*check(member, J), *model))
        except ValueError as error:
            raise ValueError(f"Member {index} of the bank cannot be used: {error}") from None
    if any(each.shape != problems[0].shape for each in problems):
        raise ValueError(
            "The bank mixes even and odd subspaces, whose persymmetric thresholds differ. Scan "
            "with each kind on its own."
        )
    return problems[0], np.array([each.H for each in problems])


def _inspect_lazily(job: Job, data: Any) -> None:
    """Make, on a sample, the checks that a lazy scan put off."""
    sample, sizes = _lazy.sample(data, job.spans), job.problem.shape.sizes
    if sizes.field == "complex" and np.nan_to_num(sample).any():
        resolve_field("complex", has_imaginary_part(sample))
    survey = Survey(Sample.of(sample, sizes.field), job.problem)
    survey.check_channels()
    warn_if_correlated(survey, job.spans, data.shape)
