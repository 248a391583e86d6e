"""The scan results of formats 1 and 2.

A result in memory keeps its maps. A lazy one is a plan and a Dask array of snapshots, so its scan
is asked for again, which computes nothing. That goes through `scan` or a `SlidingDetector` in
format 2, and so needs none of today's internals.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from .._optional import require
from .._typing import Array
from .._warn import warn
from ..detectors import BaseDetector, MultiLookGLRT, PowerCFAR
from ..exceptions import CalibrationWarning
from ..sliding import ScanResult, SlidingDetector, scan
from ..sliding.cube import Axes, Maps
from ..theory import NoNull, NullLaw, OneSidedNull

_WINDOW = "axis", "training", "guard", "step", "wrap"
_MODELS = {"SampleCovariance": "sample", "Persymmetric": "persymmetric", "Tyler": "tyler"}
_RECENSORED = (
    "This lazy result holds no values, and the release that stored it chose other cells to censor. "
    "The threshold is the same, but the statistic can differ near a strong cell. For the old "
    "values, call compute() in that release and store what it returns."
)
_EXCLUDED, _CENSORS = 1, 2  # the bits of the channel that `_marked` adds


def upgrade_scan(state: dict[str, Any]) -> None:
    """Rewrite the state of a `ScanResult`."""
    old = SimpleNamespace(**state)
    for name in [name for name in state if name[0] == "_" or name in ("p_value", "detections")]:
        del state[name]
    if hasattr(old, "_plan"):  # format 2
        plan, axes, maps = old._plan, Axes(**vars(old._axes)), Maps(old._maps.values)
        law, spans, has_bank = plan.held_out or plan.null, plan.spans, plan.problem.bank is not None
        if cube := getattr(old._maps, "cube", None):
            maps = _scan_again(plan, cube.data.values, getattr(cube, "excluded", None))._maps
    else:
        law, spans, has_bank = old._calibration, old._spans, old._banked
        state["threshold_method"] = "given" if law.law == "none" else law.law
        maps = Maps(old._statistic if has_bank else old._statistic[..., None])
        dims, coords = (old._labels.dims, old._labels.coords) if old._labels else ((), {})
        wrapped = tuple(span.axis for span in spans if span.wrap)
        axes = Axes(maps.values.shape[:-1], dims, coords, wrapped, False)
        if old._inspect:
            job, X = old._inspect.args
            maps = _scan_again(_plan_of(job), X)._maps
    state |= {"_law": law.today(), "_axes": axes, "_maps": maps, "_has_bank": has_bank}
    state["_window_axes"] = [span.axis for span in spans]


def _plan_of(job: Any) -> Any:
    """Return a job of format 1 as a plan of format 2."""
    old = job.problem
    problem = SimpleNamespace(H=old.H, J=old.J, bank=job.bank, replaces=False, signed=False)
    problem.sizes, problem.model = old.shape.sizes, SimpleNamespace(estimator=old.covariance)
    null = SimpleNamespace(recipe=job.formula)
    return SimpleNamespace(**vars(job) | {"problem": problem, "null": null, "blueprint": None})


class _Replayed(BaseDetector):
    """A detector of which only the rule is known. The stored result keeps the threshold."""

    law: NullLaw

    def _null_for(self, *sizes_and_model: Any, **options: Any) -> NullLaw:
        return self.law


def _detector(plan: Any) -> BaseDetector:
    """Return a detector that has the statistic of a plan, which did not keep its own."""
    problem, model, sizes = plan.problem, plan.problem.model, plan.problem.sizes
    if hasattr(model, "n_integrated"):
        return PowerCFAR(model.method, rank=model.rank, n_integrated=model.n_integrated)
    subspaces = problem.H if problem.bank is None else None, problem.J
    options = {"field": sizes.field, "assume_centered": sizes.assume_centered, "threshold": 0.0}
    if getattr(sizes, "n_looks", 1) > 1:
        return MultiLookGLRT(*subspaces, n_looks=sizes.n_looks, **options)
    detector = _Replayed(
        *subspaces,
        covariance=_MODELS.get(type(model).__name__) or model.estimator,
        signal_model="replacement" if problem.replaces else "additive",
        alternative="greater" if problem.signed else "two-sided",
        **options,
    )
    law = NoNull(plan.null.recipe)
    detector.law = OneSidedNull(law) if problem.signed else law
    return detector


def _scan_again(plan: Any, X: Any, excluded: Any = None, censor: bool = False) -> ScanResult:
    """Return today's lazy result for a plan of format 2."""
    problem, spans, ndim = plan.problem, plan.spans, X.ndim
    if hasattr(problem.model, "n_integrated") and X.dtype.kind != "c":
        X = X[..., 0]  # a map of powers comes without a channel axis
    window: Any = {name: tuple(getattr(span, name) for span in spans) for name in _WINDOW}
    window = {name: each if len(spans) > 1 else each[0] for name, each in window.items()}
    if plan.blueprint is None:
        engine = "auto" if plan.compiled else "numpy"
        return scan(_detector(plan), X, bank=problem.bank, engine=engine, **window)
    gains = np.ones(len(problem.J))
    if plan.censoring:  # the rows of its rotation were scaled by the gains
        sizes = np.linalg.norm(plan.censoring.rotation, axis=1)
        gains, censor = np.where(sizes > 0, sizes, gains), True
    if censor:
        warn(_RECENSORED, CalibrationWarning)
    detector, point, held_out = plan.blueprint.detector, plan.point, plan.held_out
    fitted = {
        "spans": [tuple(vars(span).values()) for span in spans],
        "axes": [(None, span.axis, ndim) for span in spans],
        "channel_dim": None,
        "gains": gains,
        "censor": censor,
        "null": plan.null.as_keys(),
        "bank_table": None,
        "lead": held_out.lead if held_out else 0,
        "member_rate": (point.pfa, point.pfa_std_error),
        "bank_labels": {},
    }
    state = {f"{name}_": window[name] for name in ("training", "guard", "step")} | window
    state |= {"detector": detector, "detector_": detector, "bank_": problem.bank}
    state |= {"threshold_": point.threshold, "threshold_method_": point.method, "loss_db_": np.nan}
    state |= {"pfa_": point.pfa, "pfa_std_error_": point.pfa_std_error, "_state": fitted}
    state |= {"null_scores_": held_out and held_out.scores, "field_": problem.sizes.field}
    state |= {"n_secondary_": problem.sizes.n_secondary, "n_features_in_": len(problem.J)}
    sliding = SlidingDetector.__new__(SlidingDetector)
    sliding.__setstate__(state | {"_channel_order": None, "_format_version": 2})
    return sliding.scan(X, exclude=excluded)


# The rest are the tasks that an old Dask graph names. They run if a lazy map was stored by itself.


def _scan_chunk(plan: Any, values: Array, excluded: Any = None, censor: bool = False) -> Array:
    """Scan one chunk as a lazy array, which is not surveyed and so cannot be refused."""
    chunk = require("dask.array", "dask").from_array(values, chunks=-1, name=False)
    scores = _scan_again(plan, chunk, excluded, censor).statistic.compute(scheduler="synchronous")
    return np.reshape(scores, (*values.shape[:-1], -1))


def _block(block: Array, job: Any) -> Array:
    return _scan_chunk(_plan_of(job), block)


def _with_id(block: Array, task: Any, block_id: Any = None) -> Any:
    return task(block, block_id)


def _marked(plan: Any, values: Array, excluded: Array | None = None) -> Array:
    marks = np.full((*values.shape[:-1], 1), _CENSORS * bool(plan.censoring), np.float32)
    marks += 0 if excluded is None else _EXCLUDED * (excluded != 0)
    values = np.ma.filled(values.astype(np.result_type(values, marks)), np.nan)
    return np.concatenate([values, marks], axis=-1)


def _scan_block(_: Any, blocks: Any, chunks: Any, values: Array, index: Any) -> Array:
    if blocks.plan.blueprint is None:
        scores = _scan_chunk(blocks.plan, values)
    else:
        marks = values[..., -1].real.astype(int)
        censor = bool((marks & _CENSORS).any())
        scores = _scan_chunk(blocks.plan, values[..., :-1], marks & _EXCLUDED, censor)
    core = []
    for axis, (sizes, k) in enumerate(zip(chunks[:-1], index, strict=False)):
        before = blocks.depth[axis] * (k > 0 or blocks.boundary[axis] == "periodic")
        core.append(slice(before, before + sizes[k]))
    scores = scores[tuple(core)]
    # A second column held each cell's energy, which no map reads.
    return scores.max(axis=-1, keepdims=True).repeat(2, axis=-1) if blocks.plan.best else scores
