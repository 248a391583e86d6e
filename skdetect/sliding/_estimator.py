"""The sliding-window detector as an estimator, with safe defaults."""

from dataclasses import astuple, replace
from functools import partial
from typing import Any, Self, TypedDict
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin, MetaEstimatorMixin
from sklearn.utils import ClassifierTags, Tags
from sklearn.utils.validation import check_is_fitted

from .._core import Problem
from .._numerics import binomial_interval
from .._survey import Evidence, Finding, findings
from .._typing import Array
from .._validation import Channels, Data, Estimator, check_option, read
from ..detectors import BaseDetector, Blueprint, is_scene, warn_if_scene_is_small
from ..theory import BankNull, HeldOutNull, NullLaw, OperatingPoint
from ._result import ScanResult
from .calibration import by_held_out, by_law
from .censoring import Censoring, find_oversized, warn_of_oversized
from .cube import Axes, Block, Cube, open_cube, prepare, read_map, reduced
from .engine import ScanPlan
from .objects import Search, manifold_of, tabulate
from .window import (
    Span,
    WindowChoice,
    axis_keys,
    check_fits,
    count_training,
    find_axis,
    per_axis,
    strides_of,
    with_window,
)


class _Fitted(TypedDict):
    """What a fit keeps beside its public attributes. It is plain, so any format can store it."""

    spans: list[tuple[Any, ...]]  # the fields of each `Span`
    axes: list[tuple[Any, int, int]]  # from `axis_keys`
    channel_dim: Any
    gains: Array
    censor: bool
    null: dict[str, Any]  # one member's law, as `NullLaw.store` gives it
    bank_labels: dict[Any, list[Any]]
    bank_table: Array | None  # this and the next two are as in `Calibration`
    lead: int  # the `rank_offset` of a held-out law; the key is that of stored detectors
    member_rate: tuple[float | None, float | None]


# Each fitted detector's plan, with the state that it was made from. It is kept out of the detector,
# which a scan must not change. Later frames find their subspaces checked and their laws tabulated.
_PLANS: WeakKeyDictionary["SlidingDetector", tuple[_Fitted, ScanPlan]] = WeakKeyDictionary()


class SlidingDetector(ClassifierMixin, MetaEstimatorMixin, Estimator):
    """Test every cell of a cube against its neighbours, and list the objects that it holds.

    It is :func:`~skdetect.scan` with safe defaults: it chooses the window, trains around targets
    and missing cells, and holds the detector's ``pfa`` for each cell, over the whole bank. Data has
    its channels last, and may be a NumPy, masked, xarray or Dask array. Maps come back in kind.

    Parameters
    ----------
    detector : detector
        It gives the statistic, the subspaces, the covariance model and the Pfa.
    training, guard, step : int, (int, int) or "auto", default="auto"
        As in :func:`~skdetect.scan`. "auto" takes about four training cells for each channel, the
        least step that leaves them uncorrelated, and a guard that covers a main lobe.
    axis : int, str or a pair of them, default=0
        The axes of the window. Other axes are independent batches.
    wrap : bool or (bool, bool), default=False
        Treat the axis as circular, as Doppler is.
    bank : array-like of shape (n_members, n_channels) or (n_members, n_channels, rank), optional
        Signal subspaces to use in place of the detector's. List beams in the order of their angles.
        The index of a labelled bank gives :meth:`objects` a column in those units.
    censor : bool, default=True
        Keep targets out of their neighbours' training data. A target is what stands above its
        surroundings on all sides, and is at most about 30 cells long.
    calibration : {"model", "held-out"}, default="model"
        Take the threshold from the detector's null law, or from the statistics of the target-free
        cells that ``fit`` sees. The second is for scenes and covariances that no law fits.
    n_jobs : int, optional
        The number of threads; -1 is all. A Dask array uses its own scheduler.

    Attributes
    ----------
    training_, guard_, step_ : int or (int, int)
        The window.
    n_secondary_ : int
        K, its number of training cells.
    loss_db_ : float
        What that K costs the GLRT, or CA-CFAR, against a known covariance, at Pd 0.9.
        NaN if a regularised covariance has K below N; approximate for looks above rank one.
    threshold_ : float
        The threshold of each cell's best statistic.
    threshold_method_ : {"exact", "simulation", "approximate", "held-out", "given"}
        How it was obtained. What a bank adds to a cell's rate is simulated.
    pfa_, pfa_std_error_ : float or None
        Its false-alarm rate for each cell, and that rate's standard error.
    null_scores_ : ndarray or None
        The sorted statistics of the held-out cells, raised by 1e-7 of their size for rounding.
    detector_ : detector
        An unfitted copy, with the subspaces, the ``reduce`` matrix and any shrinkage target in use.
    bank_ : ndarray of shape (n_members, n_channels, rank) or None
        The bank in use.
    field_ : {"complex", "real"}
        The kind of data.
    classes_ : ndarray of shape (2,)
        0 for no target, and 1.

    Examples
    --------
    >>> from skdetect import GLRT, Scenario
    >>> from skdetect.steering import ula_steering
    >>> cube = Scenario(8, cnr_db=0).sample_secondary((200, 16), random_state=0)
    >>> cube[120, 9] += 10 * ula_steering(8, 21)
    >>> angles = pd.Index(range(-60, 61, 4), name="angle")
    >>> bank = pd.DataFrame(ula_steering(8, angles).T, angles)
    >>> radar = SlidingDetector(GLRT(pfa=1e-6), bank=bank).fit(cube)
    >>> radar.objects(cube)[["axis_0", "axis_1", "angle_fine"]].round()
       axis_0  axis_1  angle_fine
    0     120       9        21.0
    """

    detector_: BaseDetector
    bank_: Array | None
    field_: str
    n_secondary_: int
    threshold_: float
    threshold_method_: str
    pfa_: float | None
    pfa_std_error_: float | None
    null_scores_: Array | None
    _state: _Fitted

    def __init__(
        self,
        detector: BaseDetector,
        *,
        training: int | tuple[int, int] | str = "auto",
        guard: int | tuple[int, int] | str = "auto",
        axis: Any = 0,
        step: int | tuple[int, int] | str = "auto",
        wrap: bool | tuple[bool, bool] = False,
        bank: ArrayLike | None = None,
        censor: bool = True,
        calibration: str = "model",
        n_jobs: int | None = None,
    ) -> None:
        self.detector = detector
        self.training = training
        self.guard = guard
        self.axis = axis
        self.step = step
        self.wrap = wrap
        self.bank = bank
        self.censor = censor
        self.calibration = calibration
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Survey a cube, and fix the window and the threshold.

        Parameters
        ----------
        X : array-like of shape (..., n_channels)
            A cube like those to come, which may have other numbers of cells. It may hold targets.
        y : array-like of shape X.shape[:-1], optional
            0 marks a cell that is known to be target-free, and any other value a target or an
            unknown. Only the first kind, by default all cells, sets a held-out threshold, principal
            components and a shrinkage target of "scene".

        Returns
        -------
        self
            The fitted detector.

        Warns
        -----
        CalibrationWarning
            If the bulk of the scene gives over five times the false alarms that the law allows.
        DataWarning
            If something in it stands out as a target does, but is too large for the window.
        """
        censor = bool(check_option(self.censor, "censor", (True, False)))
        held_out = check_option(self.calibration, "calibration", ("model", "held-out")) != "model"
        blueprint = Blueprint(self.detector, "SlidingDetector")
        cube = open_cube(X, blueprint)
        given, free = cube.data, None if y is None else read_map(y, cube.data, "y").values == 0
        blueprint, cube, field = prepare(blueprint, cube, free)
        bank = None if self.bank is None else read(self.bank, "bank")

        problem, spans, gains = self._choose_window(blueprint, cube, field, bank)

        null = blueprint.null_law(problem)
        null.rule()  # raises for MPID(sinr_db=None), which cannot score data
        plan = _plan(blueprint, problem, null, spans, gains, censor, not held_out)
        calibrate = by_held_out if held_out else by_law
        calibration = calibrate(plan, cube, free, blueprint.request(), self.n_jobs)
        if calibration.scores is not None and is_scene(self.detector.covariance):
            warn_if_scene_is_small(problem, len(calibration.scores), self.detector.pfa)

        state = _Fitted(
            spans=[astuple(span) for span in spans],
            axes=axis_keys(self.axis, cube.data),
            channel_dim=cube.data.dims[-1] if cube.data.dims else None,
            gains=gains,
            censor=censor,
            null=null.store(),
            bank_labels={} if bank is None else Channels.of(given).row_labels(bank),
            bank_table=calibration.bank_table,
            lead=calibration.rank_offset,
            member_rate=calibration.member_rate,
        )
        attributes = {
            **{f"{name}_": per_axis(spans, name) for name in ("training", "guard", "step")},
            "n_secondary_": count_training(spans),
            "loss_db_": problem.training_loss_db(calibration.member_rate[0] or self.detector.pfa),
            "threshold_": calibration.threshold,
            "threshold_method_": calibration.method,
            "pfa_": calibration.pfa,
            "pfa_std_error_": calibration.pfa_std_error,
            "null_scores_": calibration.scores,
            "detector_": blueprint.copy_for(problem),
            "bank_": problem.given.bank,
            "field_": problem.sizes.field,
            "classes_": np.array([0, 1]),
            "_state": state,
        }
        self._commit(given, attributes)
        return self

    def _choose_window(
        self, blueprint: Blueprint, cube: Cube, field: str, bank: Data | None
    ) -> tuple[Problem, tuple[Span, ...], Array]:
        """Return each cell's problem, its window, and gains that even out the channels."""
        names = "axis", "training", "guard", "step", "wrap"
        options = {name: getattr(self, name) for name in names}
        choice = WindowChoice(cube.data, looks=blueprint.signal().n_looks, **options)
        evidence = cube.box(choice.spans).evidence(field, choice.spans)
        problem = blueprint.problem_for(field, 1, gains := evidence.gains(), bank)
        spans = choice.choose(problem, evidence.given(problem))
        return with_window(problem, spans), spans, gains

    def statistic(self, X: Any, *, exclude: Any = None) -> Any:
        """Return the map of each cell's best statistic over the bank; NaN for a missing cell.

        ``exclude`` is a map of cells that are tested, but never trained on. Where too few usable
        cells lie near, a cell gets the statistic that has its p-value with a full window.
        """
        return self._map(X, exclude, "statistic", lambda maps: maps.values[..., 0])

    def decision_function(self, X: Any, *, exclude: Any = None) -> Any:
        """Return :meth:`statistic`, or its margin if the detector has that ``response``."""
        check_is_fitted(self)
        if self.detector_.response == "statistic":
            return self.statistic(X, exclude=exclude)
        margin = partial(_margin, OperatingPoint(self._null(), self.threshold_, None, None, None))
        return self._map(X, exclude, "margin", lambda maps: maps.apply(margin)[..., 0])

    def predict(self, X: Any, *, exclude: Any = None) -> Any:
        """Return the map of detections, 1 or 0; ``exclude`` is as in :meth:`statistic`."""
        return self._map(
            X, exclude, "detections", lambda maps: 1 * (maps.values[..., 0] > self.threshold_), True
        )

    def p_value(self, X: Any, *, exclude: Any = None) -> Any:
        """Return the map of p-values, each for a whole cell, whatever the bank's size."""
        convert = self._p_value()
        convert(np.empty(0))  # raises at once if there is no null law
        return self._map(X, exclude, "p_value", lambda maps: maps.apply(convert)[..., 0])

    def scan(self, X: Any, *, exclude: Any = None) -> ScanResult:
        """Return the :class:`~skdetect.sliding.ScanResult`, with each member's own values."""
        cube, plan = self._open(X, exclude, best=False)
        law, rate = self._held_out() or plan.null, self._state["member_rate"]
        point = OperatingPoint(law, self.threshold_, *rate, self.threshold_method_)
        return ScanResult(plan, point, Axes.of(cube.data, plan.spans), cube.scan(plan, self.n_jobs))

    def objects(self, X: Any, axes: Any = None, *, exclude: Any = None) -> pd.DataFrame:
        """List the objects, strongest first. A Dask array is computed by blocks.

        Parameters
        ----------
        X : array-like of shape (..., n_channels)
            The cube.
        axes : axis or sequence of axes, optional
            Neighbouring detections along these are one object, unless they differ in the bank. By
            default all; for a stack of frames, leave out the stack's.
        exclude : array-like of shape X.shape[:-1], optional
            Cells that are tested, but never trained on.

        Returns
        -------
        DataFrame
            The peak cell's indices and coordinates, as in ``to_frame``; ``bank`` and the bank's
            labels, if there is one; those of them that are numbers again, with the suffix
            ``_fine``, for the position between cells and members; ``sinr_db``, the output SINR in
            the peak cell; ``p_value``; and ``n_cells``.
        """
        cube, plan = self._open(X, exclude, best=True)
        grid = Axes.of(cube.data, plan.spans)
        along = list(range(len(grid.shape))) if axes is None else grid.numbers(axes)
        pfa = float(np.clip(self.pfa_ or self.detector_.pfa, 1e-100, 0.5))
        search = Search(
            self.threshold_, pfa, along, manifold_of(plan.problem, self._state["gains"])
        )
        # Strong cells below the threshold count too. Under a law, they all lie above its energy.
        floor = self.threshold_ if plan.by_law and plan.problem.model.cfar else None
        plan, task = replace(plan, listing=True, floor=floor), partial(_search, search)
        blocks, oversized = map(list, zip(*cube.collect(plan, task, self.n_jobs), strict=True))
        warn_of_oversized(oversized, plan.spans, cube.shape)
        p_value = self._p_value() if self.pfa_ is not None else lambda values: values * np.nan
        return tabulate(search, blocks, grid, plan.spans[0], self._state["bank_labels"], p_value)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return Pd, or if the false alarms are clearly above ``pfa_``, minus their rate.

        ``y`` is a map with 0 for target-free cells and positive values for targets; others are
        left out. This is what ``GridSearchCV`` maximises if it is given no ``scoring``.
        ``sample_weight`` is a map of the targets' weights in Pd.
        """
        data = Blueprint(self.detector).read_cube(X)
        truth, weights = np.asarray(read_map(y, data, "y").values), None
        if sample_weight is not None:
            weights = np.asarray(read_map(sample_weight, data, "sample_weight").values)[truth > 0]
        found = np.asarray(self.predict(X), bool)
        if not (truth > 0).any():
            raise ValueError("y marks no target, so there is no Pd to score.")
        alarms = found[truth == 0]
        if alarms.any() and binomial_interval(alarms.sum(), alarms.size, 0.999)[0] > (
            self.pfa_ or 1
        ):
            return -float(alarms.mean())
        return float(np.average(found[truth > 0], weights=weights))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        tags.classifier_tags = ClassifierTags(multi_class=False, poor_score=True)
        return tags

    def _map(self, X: Any, exclude: Any, name: str, convert: Any, decides: bool = False) -> Any:
        cube, plan = self._open(X, exclude, best=True)
        plan = replace(plan, floor=self.threshold_ if decides else None)
        return Axes.of(cube.data, plan.spans).label(convert(cube.scan(plan, self.n_jobs)), name)

    def _p_value(self) -> Any:
        """Return the function from a cell's best statistic to its p-value."""
        check_is_fitted(self)
        table = self._state["bank_table"]
        law = self._held_out() or (self._null() if table is None else BankNull(self._null(), table))
        return law.p_value

    def _null(self) -> NullLaw:
        return Blueprint(self.detector_).restore(self._state["null"])

    def _held_out(self) -> Any:
        scores = self.null_scores_
        return None if scores is None else HeldOutNull(scores, self._state["lead"])

    def _open(self, X: Any, exclude: Any, best: bool) -> tuple[Cube, ScanPlan]:
        """Check a cube against the fit, and rebuild the plan from the fitted state."""
        check_is_fitted(self)
        state, blueprint = self._state, Blueprint(self.detector_)
        cube = open_cube(X, blueprint)
        if (name := state["channel_dim"]) in cube.data.dims[:-1]:
            raise ValueError(
                f"The fitted cube had its channels in {name!r}, which must be the last dimension. "
                f"Pass X.transpose(..., {name!r})."
            )
        self._check_channels(cube.data)
        given, cube = cube.data, reduced(blueprint, cube)
        if exclude is not None:
            cube.excluded = read_map(exclude, cube.data, "exclude").values != 0
        spans = tuple(
            Span(find_axis(key, cube.data), *fields[1:])
            for key, fields in zip(state["axes"], state["spans"], strict=True)
        )
        check_fits(spans, cube.shape)
        made_from, plan = _PLANS.get(self, (None, None))
        if plan is None or made_from is not state:
            blueprint = blueprint.prepared(given, self.field_)
            gains, by_law = state["gains"], self.null_scores_ is None
            problem = blueprint.problem_for(self.field_, self.n_secondary_, gains, self.bank_)
            plan = _plan(blueprint, problem, self._null(), spans, gains, state["censor"], by_law)
            _PLANS[self] = state, plan
        plan = replace(plan, spans=spans, best=best)
        cube.check_room(plan.width)
        return cube, plan


def _plan(
    blueprint: Blueprint,
    problem: Problem,
    null: NullLaw,
    spans: tuple[Span, ...],
    gains: Array,
    censor: bool,
    by_law: bool,
) -> ScanPlan:
    """Return the plan for each cell's best statistic."""
    censoring = Censoring.of(problem, gains) if censor else None
    null_for = blueprint.null_law
    return ScanPlan(problem, null, spans, True, null_for, censoring, best=True, by_law=by_law)


def _search(search: Search, block: Block) -> tuple[Any, tuple[int, ...] | None]:
    detected = block.scores[..., 0] > search.threshold
    whole = detected[block.core].size == detected.size
    return search(block), find_oversized(block.run, detected, whole)


def diagnose(fitted: SlidingDetector, X: Any) -> dict[Finding, str]:
    """Return what the survey finds in a cube under a fitted window, and in its power."""
    cube, plan = fitted._open(X, None, best=True)
    evidence = cube.evidence(fitted.field_, plan.spans).given(
        plan.problem, strides_of(plan.spans, cube.shape)
    )
    found = findings("scan", evidence)
    if not found and len(evidence.rows):
        found = findings("power", Evidence(Data(evidence.rows), fitted.field_).given(plan.problem))
    return found


def _margin(point: OperatingPoint, statistic: Array) -> Array:
    margin, known = np.full(statistic.shape, np.nan), ~np.isnan(statistic)
    margin[known] = point.margin(statistic[known])
    return margin
