"""A classifier trained on the maximal invariant."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._core import CovarianceModel
from .._numerics import prime_quantile, prime_sf
from .._typing import Array, Seed
from .._validation import as_generator, check_count, check_memory, check_reals, power_ratio
from ..detectors import BaseDetector, fill_docstring
from ..theory import (
    ExactNull,
    InvariantLaw,
    NullLaw,
    Rule,
    RuleRecipe,
    ScoredNull,
    Sizes,
    draw,
    glrt_rule,
    scored_table,
)
from ._scores import is_supervised, target_score


@fill_docstring
class LearnedDetector(BaseDetector):
    """Any classifier, trained on draws from the exact law of the maximal invariant.

    It sees ``-log p1`` and ``-log p2``, whose null law does not depend on the clutter or the
    jammer, so it is CFAR by construction. ``fit`` takes only secondary data, as for any detector.
    The statistic is the classifier's score, with ties broken by the GLRT; its threshold comes from
    importance sampling of the null law.

    Parameters
    ----------
    classifier : estimator, optional
        A binary classifier with ``decision_function`` or ``predict_proba``. By default, logistic
        regression.
    {subspaces}
    sinr_db : float or (float, float), optional
        The SINR of the training targets, or a range to draw it from. By default, the range over
        which the GLRT's Pd runs from about 0.3 to 0.95.
    n_samples : int, default=20000
        The number of training draws, half of each class.
    {operating_point}
    {data}
    {response}
    {signal}
    {confidence}
    {reduce}
    random_state : int, Generator or RandomState, optional
        The seed of the draws, and of the classifier if it has none.

    {attributes}

    Examples
    --------
    >>> from skdetect.datasets import Scenario
    >>> scene = Scenario(8, signal_rank=2, interference_rank=4)
    >>> H, J = scene.signal_subspace, scene.interference_subspace
    >>> detector = LearnedDetector(None, H, J, random_state=0)
    >>> detector.fit(scene.sample_secondary(12, random_state=0)).threshold_method_
    'simulation'
    """

    covariance = "sample"

    def __init__(
        self,
        classifier: Any = None,
        signal_subspace: ArrayLike | None = None,
        interference_subspace: ArrayLike | None = None,
        *,
        sinr_db: float | tuple[float, float] | None = None,
        n_samples: int = 20_000,
        pfa: float = 1e-4,
        threshold: float | None = None,
        field: str = "auto",
        assume_centered: bool = True,
        response: str = "statistic",
        signal_model: str = "additive",
        alternative: str = "two-sided",
        confidence: float | None = None,
        reduce: ArrayLike | None = None,
        random_state: Seed = None,
    ) -> None:
        self.classifier = classifier
        self.signal_subspace = signal_subspace
        self.interference_subspace = interference_subspace
        self.sinr_db = sinr_db
        self.n_samples = n_samples
        self.pfa = pfa
        self.threshold = threshold
        self.field = field
        self.assume_centered = assume_centered
        self.response = response
        self.signal_model = signal_model
        self.alternative = alternative
        self.confidence = confidence
        self.reduce = reduce
        self.random_state = random_state

    @property
    def classifier_(self) -> Any:
        """The trained classifier."""
        check_is_fitted(self)
        return self._rule_arguments[0]

    @staticmethod
    def _rule(law: InvariantLaw, *arguments: Any) -> Rule:
        classifier, box, nudge = arguments

        def statistic(m1: Array, m2: Array) -> Array:
            raw = _features(np.ravel(m1 / (1 + m2)), np.ravel(m2))
            score = target_score(classifier, _squeeze(raw, box))
            return (score + nudge * raw[:, 0]).reshape(np.shape(m1))

        return Rule(statistic)

    def _arguments(self, law: InvariantLaw) -> tuple[Any, ...]:
        from sklearn.linear_model import LogisticRegression  # which is slow to import

        rng = as_generator(self.random_state)
        classifier = LogisticRegression() if self.classifier is None else self.classifier
        if isinstance(classifier, type) or not is_supervised(classifier):
            raise ValueError(
                "The first argument must be a classifier, and subspaces follow it: "
                f"LearnedDetector(LogisticRegression(), H, J). Got {type(classifier).__name__}."
            )
        classifier = clone(classifier)
        for name, value in classifier.get_params().items():
            if name.endswith("random_state") and value is None:
                classifier.set_params(**{name: int(rng.integers(2**31))})
        n = check_count(self.n_samples, "n_samples", 20) // 2
        check_memory(400 * n, f"n_samples={self.n_samples}", "Lower it; the default is ample.")
        null, targets = _training_draws(law, self.pfa, self._sinr_range(law), n, rng)
        raw = np.vstack([null, targets])
        # Stronger targets are scored as the edge of the box, where a classifier has seen data.
        box = np.array([raw.min(axis=0), raw.max(axis=0)])
        box[1, 0] = max(np.quantile(targets[:, 0], 0.9), np.quantile(null[:, 0], 0.999))
        features = _squeeze(raw, box)
        classifier.fit(features, np.repeat([0, 1], n))
        # The GLRT breaks ties, with a weight that is too small to reorder distinct scores.
        size = np.abs(target_score(classifier, features)).mean()
        return classifier, box, float(1e-7 * (size or 1) / box[1, 0])

    def _null(self, recipe: RuleRecipe, sizes: Sizes, model: CovarianceModel) -> NullLaw:
        table = scored_table(recipe.rule().statistic, recipe.law, -logit(self.pfa))
        return ScoredNull(recipe, table)

    def _sinr_range(self, law: InvariantLaw) -> Array:
        if self.sinr_db is None:
            glrt = ExactNull(RuleRecipe(glrt_rule, law)).performance(self.pfa)
            return glrt.required_sinr(self.pfa + (1 - self.pfa) * np.array([0.3, 0.95]))
        given = check_reals(self.sinr_db, "sinr_db")
        if not given.size or not np.isfinite(given).all():
            raise ValueError(f"sinr_db must be a finite number or range; got {self.sinr_db!r}.")
        return np.array([given.min(), given.max()])


def _features(tau: Array, m2: Array) -> Array:
    return np.log1p(np.column_stack([tau, m2]))


def _squeeze(raw: Array, box: Array) -> Array:
    """Clip features to a box, and map that onto [-3, 3], a range that classifiers expect."""
    width = np.where(box[1] > box[0], box[1] - box[0], 1)
    return 6 * (np.clip(raw, *box) - box[0]) / width - 3


def _training_draws(
    law: InvariantLaw, pfa: float, sinr_db: Array, n: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw both classes, thinned alike where ``tau`` is far below the threshold.

    Plain null draws would leave about one sample in ``1 / pfa`` near the threshold. Keeping a
    draw with probability ``min(1, pfa / p_value(tau))`` puts many there, and leaves the ratio of
    the two densities, which is all that a classifier learns, the same up to a constant.
    """
    depth = rng.uniform(0, 1 - np.log(pfa), n)  # thinned, the p-value is log-uniform above pfa
    p = np.where(depth > 1, pfa * np.exp(depth - 1), pfa * depth)
    m2 = draw(law, np.zeros(n), 1.0, rng)[1]
    null = _features(prime_quantile(-logit(p), law.a, law.b), m2)
    tau, m2 = draw(law, power_ratio(rng.uniform(sinr_db[0], sinr_db[1], 4 * n)), 1.0, rng)
    keep = pfa / np.maximum(prime_sf(tau, law.a, law.b), pfa)
    chosen = np.flatnonzero(rng.uniform(size=4 * n) < keep)[:n]
    if len(chosen) < n:
        chosen = rng.choice(4 * n, n, p=keep / keep.sum())
    return null, _features(tau[chosen], m2[chosen])
