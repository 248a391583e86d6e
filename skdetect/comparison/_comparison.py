"""The comparison meta-estimator."""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import MetaEstimatorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.utils import ClassifierTags, Tags
from sklearn.utils.validation import check_is_fitted

from .._typing import Array, Seed
from .._validation import (
    MAX_TRIALS,
    ROWS_SLIP,
    Channels,
    Layout,
    as_generator,
    check_cos2,
    check_count,
    check_finite,
    check_labels,
    check_looks,
    check_probabilities,
    check_probability,
    check_reals,
    check_width,
    layout_of,
    read_snapshots,
    swerling_shape,
    to_own_field,
    unpack,
)
from .._warn import warn
from ..datasets import Scenario
from ..detectors import is_count
from ..exceptions import DataWarning
from ._curves import Request, check_rows, curve_table
from ._labelled import roc_table, summary_row
from ._members import Member, fit_member
from ._named import NamedDetectors
from ._planning import plan, warn_of_replaced_thresholds
from ._required import required_table
from ._scenes import FittedScenes, check_scenario
from ._trials import Runner

_ROC_PFA = np.r_[10 ** (np.arange(-48, 0) / 8), 0.9, 0.99]  # eight to a decade, for a smooth plot


class DetectorComparison(MetaEstimatorMixin, NamedDetectors):
    """Fit several detectors on the same data, and compare them at equal Pfa in tidy tables.

    A simulation draws raw snapshots, with new secondary data in every trial for the invariant
    detectors; from 48 Gaussian channels on, it draws that data's scatter matrix by its exact law.
    Other estimators stay as fitted, and get rows in the container that they were fitted on.

    Where a detector's own threshold would not hold in the scenario, its curves use one set on
    simulated target-free trials, so that the ``pfa`` column is true, and their intervals allow for
    that. ``table.attrs["threshold_method"]`` says which detectors those are. A model with few
    distinct scores cannot reach every rate, and gives a warning.

    Beside a :class:`~skdetect.MultiLookGLRT`, all detectors face one target, whose ``sinr_db`` is
    spread over the scenario's ``n_looks``, or else over the most that any detector takes. Each is
    shown as many of the first looks as it takes: a single-look detector gets one, with its share
    of the SINR. ``table.attrs["n_looks"]`` has the spread.

    ``sinr_db`` is that of all the channels, so the curves of a detector with ``reduce`` include
    what it loses. Principal components stay as they were fitted, as they do in a scan.

    ``scenario`` and the parameters after it take effect with no new fit. Once any other has
    changed, they all wait for the next fit.

    Parameters
    ----------
    detectors : list of estimators or of (name, estimator) pairs
        The default name is the class's. An estimator with no ``pfa`` parameter is wrapped in
        :class:`~skdetect.PfaCalibrated`. Parameters nest as ``name__parameter``. A fitted
        detector is trained anew, and keeps its subspaces.
    pfa : float, optional
        The false-alarm rate of every detector but those that have a ``threshold``, are frozen or
        are searches. By default each keeps its own.
    n_secondary : int, optional
        Train the invariant detectors on only this many target-free rows, the first ones. Other
        estimators, a ``MaximalInvariant`` in a pipeline too, learn from all the data.
    scenario : Scenario, optional
        The scene that the curves describe. By default, that of the fitted covariance and subspaces.
        That scene has the zero mean or the symmetry that a detector assumes, unless the data rules
        it out; ``table.attrs["assumed"]`` lists such changes. It has the fitted mean unless
        there are invariant detectors and all take it for zero. In any scene, a real target of rank
        one is positive if some detector is one-sided or replacing, and otherwise of either sign.
    n_trials : int, default=10000
        The number of trials behind each simulated point, at most 1e10.
    confidence : float, default=0.95
        The level of the intervals.
    random_state : int, Generator or RandomState, optional
        The seed. It gives the same tables whatever ``n_jobs`` is.
    n_jobs : int, optional
        The number of joblib workers in a simulation.
    progress : bool, default=False
        Show a progress bar in a simulation; it needs tqdm.

    Attributes
    ----------
    detectors_ : dict
        The fitted estimators by name.
    classes_ : ndarray of shape (2,)
        The target-free label, then the target's.
    covariance_ : ndarray of shape (n_channels, n_channels)
        The second moments of the target-free rows, about the default scene's mean.

    Examples
    --------
    >>> from skdetect import GLRT, LMPID
    >>> scene = Scenario(8, signal_rank=2, interference_rank=4)
    >>> comparison = DetectorComparison([GLRT(), LMPID()], pfa=1e-4).fit(
    ...     scene.sample_secondary(12, random_state=0),
    ...     signal_subspace=scene.signal_subspace,
    ...     interference_subspace=scene.interference_subspace,
    ... )
    >>> comparison.required_sinr(pd=0.9).round(4)
      detector     pfa   pd  sinr_db  loss_db
    0     GLRT  0.0001  0.9  16.2377   0.0304
    1    LMPID  0.0001  0.9  18.6981   2.4909
    """

    __metadata_request__fit: ClassVar = {"signal_subspace": True, "interference_subspace": True}

    _live = ("scenario", "n_trials", "confidence", "random_state", "n_jobs", "progress")

    detectors_: dict[str, Any]
    classes_: Array
    covariance_: Array
    _location: Array | None
    _given_subspaces: tuple[Any, Any]

    # These defaults serve estimators that were stored without them.
    _dof: int | None = None  # of covariance_
    _layouts: dict[str, Layout] | None = None  # by member

    def __init__(
        self,
        detectors: Any,
        *,
        pfa: float | None = None,
        n_secondary: int | None = None,
        scenario: Scenario | None = None,
        n_trials: int = 10_000,
        confidence: float = 0.95,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.detectors = detectors
        self.pfa = pfa
        self.n_secondary = n_secondary
        self.scenario = scenario
        self.n_trials = n_trials
        self.confidence = confidence
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        signal_subspace: ArrayLike | None = None,
        interference_subspace: ArrayLike | None = None,
    ) -> Self:
        """Fit a copy of every detector; the arguments are those of a detector's ``fit``."""
        pairs, data = self._checked_pairs(), read_snapshots(X)
        check_width(data.values.shape[1], ROWS_SLIP)
        check_finite(data.values)
        classes, is_target = check_labels(y, data)
        pfa = None if self.pfa is None else check_probability(self.pfa, "pfa")
        K = None if self.n_secondary is None else check_count(self.n_secondary, "n_secondary", 1)
        if K and np.sum(~is_target) < K:
            raise ValueError(
                f"n_secondary={K}, but only {np.sum(~is_target)} rows are target-free."
            )
        given = {"signal_subspace": signal_subspace, "interference_subspace": interference_subspace}
        seed = self._runner(partial(getattr, self)).entropy % 2**32
        fitted = {
            name: fit_member(each, data, is_target, given, pfa, K, seed) for name, each in pairs
        }

        Z = to_own_field(data.values[~is_target])
        problems = [own for pair in fitted.items() if (own := Member(*pair).problem)]
        centred = bool(problems) and all(each.sizes.assume_centered for each in problems)
        location = None if centred else Z.mean(axis=0)
        Z = Z if location is None else Z - location
        subspaces = (
            None if each is None else np.array(Channels.of(data).arrange(unpack(each), name))
            for name, each in given.items()
        )
        dof = len(Z) - (not centred)
        with np.errstate(over="ignore", invalid="ignore"):
            covariance = Z.T @ Z.conj() / dof
        # A frozen member was fitted on other data; only names on both sides say anything of it.
        layouts = {
            name: layout_of(data)
            for name, each in pairs
            if not (isinstance(each, FrozenEstimator) and fitted[name] is each.estimator)
            or (data.is_table and hasattr(each, "feature_names_in_"))
        }
        state = {"detectors_": fitted, "classes_": classes, "covariance_": covariance}
        state |= {"_dof": dof, "_layouts": layouts}
        self._commit(data, state | {"_location": location, "_given_subspaces": tuple(subspaces)})
        return self

    def pd_vs_sinr(
        self,
        sinr_db: ArrayLike,
        method: str = "auto",
        *,
        cos2: ArrayLike | None = None,
        swerling: ArrayLike | None = None,
        scenario: Scenario | None = None,
    ) -> pd.DataFrame:
        """Return Pd against SINR.

        Parameters
        ----------
        sinr_db : array-like
            The output SINRs. At ``-inf``, Pd is the false-alarm rate.
        method : {"auto", "exact", "simulation"}, default="auto"
            "auto" is exact for each detector whose law holds in the scenario.
        cos2, swerling : array-like, optional
            Mismatches and fluctuation models, as in :meth:`~skdetect.theory.Performance.pd`.
            Each that is given adds a column, and rows for every one of its values.
        scenario : Scenario, optional
            It wins over the constructor's.

        Returns
        -------
        DataFrame
            Columns detector, sinr_db, pfa, threshold, pd, pd_low, pd_high and method.
        """
        targets = _grid(swerling, cos2, check_reals(sinr_db, "sinr_db"))
        requests, attrs = self._requests(method, scenario, targets)
        warn_of_replaced_thresholds(requests)
        return _finish(curve_table(requests, targets, self._runner()), attrs, cos2, swerling)

    def roc(
        self,
        sinr_db: ArrayLike,
        pfa: ArrayLike | None = None,
        method: str = "auto",
        *,
        cos2: ArrayLike | None = None,
        swerling: ArrayLike | None = None,
        scenario: Scenario | None = None,
    ) -> pd.DataFrame:
        """Return Pd against Pfa.

        Parameters
        ----------
        sinr_db : array-like
            The SINR of each curve.
        pfa : array-like, optional
            By default 50 rates from 1e-6 to 0.99. Where thresholds have to be simulated, they
            start at the detector's own Pfa, or at 1e-3 if that is lower.
        method, cos2, swerling, scenario
            As in :meth:`pd_vs_sinr`.

        Returns
        -------
        DataFrame
            The columns of :meth:`pd_vs_sinr`.
        """
        targets = _grid(swerling, cos2, check_reals(sinr_db, "sinr_db"))
        requests, attrs = self._requests(method, scenario, targets)
        for request in requests:
            least = 0 if request.own_threshold else 0.999 * min(request.member.pfa, 1e-3)
            rates = _ROC_PFA[least <= _ROC_PFA] if pfa is None else pfa
            request.pfa = check_probabilities(rates, "pfa").ravel()
        return _finish(curve_table(requests, targets, self._runner()), attrs, cos2, swerling)

    def required_sinr(
        self,
        pd: ArrayLike = 0.9,
        method: str = "auto",
        *,
        cos2: ArrayLike | None = None,
        swerling: ArrayLike | None = None,
        scenario: Scenario | None = None,
    ) -> "pd.DataFrame":
        """Return the least SINR at which each detector reaches ``pd``; ``inf`` if it never does.

        Parameters
        ----------
        pd : array-like, default=0.9
            The probabilities of detection to reach.
        method, cos2, swerling, scenario
            As in :meth:`pd_vs_sinr`. Simulated curves are searched from -30 to 80 dB.

        Returns
        -------
        DataFrame
            Columns detector, pfa, pd, sinr_db and loss_db. The loss is against the MPID bound for
            a matched signal in Gaussian noise with the sample covariance, so a detector that knows
            more can have a negative one. For a target in several looks it is against
            :func:`~skdetect.theory.known_covariance`. If any row is simulated, sinr_db_low,
            sinr_db_high and method follow. If any detector has ``reduce``, reduction_loss_db and
            training_loss_db are as in :meth:`~skdetect.theory.Performance.losses_db`. The bound is
            then that of all the channels, and NaN if K is too few for them.
        """
        wanted = _grid(swerling, cos2, check_probabilities(pd, "pd"))
        requests, attrs = self._requests(method, scenario, wanted)
        warn_of_replaced_thresholds(requests)
        return _finish(required_table(requests, wanted, self._runner()), attrs, cos2, swerling)

    def empirical_roc(self, X: ArrayLike, y: ArrayLike) -> pd.DataFrame:
        """Return the ROC measured on labelled data, as columns detector, threshold, pfa and pd."""
        shown, is_target = self._labelled(X, y)
        return pd.concat([roc_table(*each, is_target) for each in shown], ignore_index=True)

    def summary(self, X: ArrayLike, y: ArrayLike) -> pd.DataFrame:
        """Return each detector's rates on labelled data, at its fitted threshold.

        The columns are detector, nominal_pfa, pfa, pfa_low, pfa_high, pd, pd_low, pd_high and auc.
        The intervals are for this one training set, around which the nominal Pfa is an average.
        """
        shown, is_target = self._labelled(X, y)
        confidence = check_probability(self._setting("confidence"), "confidence")
        return pd.DataFrame([summary_row(*each, is_target, confidence) for each in shown])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags = ClassifierTags(multi_class=False)
        return tags

    def _members(self) -> list[Member]:
        check_is_fitted(self)
        layouts = self._layouts or {}
        return [Member(name, each, layouts.get(name)) for name, each in self.detectors_.items()]

    def _runner(self, setting: Callable[[str], Any] | None = None) -> Runner:
        """Return how to run trials; by default with the settings that go with the last fit."""
        setting = setting or self._setting
        return Runner(
            check_count(setting("n_trials"), "n_trials", 1, MAX_TRIALS),
            check_probability(setting("confidence"), "confidence"),
            int(as_generator(setting("random_state")).integers(2**63)),
            self.n_jobs,  # these two change no result
            self.progress,
        )

    def _requests(
        self, method: str, scenario: Scenario | None, targets: Array
    ) -> tuple[list[Request], dict[str, Any]]:
        """Return each member's request, and the notes that go with their table."""
        members, assumed = self._members(), set[str]()
        scenes: Any = self._setting("scenario") if scenario is None else scenario
        if scenes is None:
            moments = self.covariance_, self._location
            scenes = FittedScenes(*moments, self._given_subspaces, members, self._dof)
            assumed = scenes.assumed
        else:
            check_scenario(scenes, self.covariance_, self._channel_order)
        requests = plan(members, method, scenes, bool(targets[:, 1].min() < 1))
        if any(each.positive for each in requests):
            assumed = assumed | {"positive amplitude"}
        if any(each.detector and is_count(each.detector.reduce) for each in members):
            assumed = assumed | {"the fitted principal components"}
        methods = {r.member.name: r.threshold_method for r in requests}
        looks = {"n_looks": requests[0].spread} if requests[0].spread > 1 else {}
        return requests, {"threshold_method": methods, "assumed": sorted(assumed), **looks}

    def _labelled(self, X: ArrayLike, y: ArrayLike) -> tuple[list[tuple[Member, Any]], Array]:
        """Return each member that can score with what it is shown, and where the targets are."""
        n_looks = max(each.n_looks for each in self._members())
        data = read_snapshots(X, looks=n_looks > 1)
        self._check_channels(
            check_looks(data, n_looks, self._channel_order) if n_looks > 1 else data
        )
        members = [each for each in self._members() if each.scores]
        if not members:
            self.detectors_[next(iter(self.detectors_))].statistic(X)  # raises, and says why
        if len(members) < len(self.detectors_):
            warn(
                "MPID(sinr_db=None) is a bound that cannot score data, and is left out. Use "
                "MPID(sinr_db=...) to include it.",
                DataWarning,
            )
        is_target = check_labels(y, data, self.classes_)[1]
        return [(each, each.shown(data)) for each in members], is_target


def _grid(swerling: Any, cos2: Any, values: Array) -> Array:
    """Return every combination, as rows ``(swerling, cos2, value)``."""
    swerling, shares = 0 if swerling is None else swerling, check_cos2(1 if cos2 is None else cos2)
    swerling_shape(swerling)
    axes = check_reals(swerling, "swerling"), shares, values
    check_rows(prod(each.size for each in axes))
    grid = np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1).reshape(-1, 3)
    if not grid.size:
        raise ValueError("There is no point to evaluate: one of the arguments is empty.")
    return grid


def _finish(table: pd.DataFrame, attrs: dict[str, Any], cos2: Any, swerling: Any) -> pd.DataFrame:
    unasked = [name for name, value in (("cos2", cos2), ("swerling", swerling)) if value is None]
    table = table.drop(columns=unasked)
    table.attrs = attrs
    return table
