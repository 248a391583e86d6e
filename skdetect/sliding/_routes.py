"""The one place where a scan's route is chosen."""

from .._models import NoisePower
from .._survey import Evidence
from ._groups import GroupScorer
from ._kernel import LANES, launcher_class
from ._lines import LineScorer
from ._loaded import Loaded
from ._looks import LookScorer
from ._plan import ScanPlan
from ._planes import PowerScorer
from ._rotated import Rotated
from ._scorer import Scorer
from ._shared import Shared
from ._snapshots import Snapshots

# The channels from which groups of cells beat lines: with a window on one axis, and on two.
_GROUPS_FROM = {"complex": (56, 80), "real": (72, 104)}


def choose_scorer(plan: ScanPlan, evidence: Evidence, snapshots: Snapshots) -> Scorer:
    """Return the quickest scorer that can take the plan."""
    model, sizes, given = plan.problem.model, plan.problem.sizes, (plan, evidence, snapshots)
    n, K, axes = sizes.n_free, sizes.n_secondary, len(plan.spans)
    if sizes.n_looks > 1:
        return LookScorer(*given)
    if isinstance(model, NoisePower):
        return PowerScorer(*given)

    lines = launcher_class() if plan.compiled else None
    least, blend = _GROUPS_FROM[sizes.field][axes - 1], model.blend()
    if sizes.signal_rank == n or sizes.signal_rank <= LANES:  # a group carries its signals along
        if model.sums and n >= least * (1 if 1.5 * n <= K else 1.5):  # with few, little is shared
            tree = lines and launcher_class("_tree")
            return GroupScorer(*given, Shared(Rotated.of(evidence), axes, tree))
        if blend is not None and n > K + (least if lines else 0):
            rotated = Rotated.of(evidence, evidence.whitening.rotation)
            return GroupScorer(*given, Loaded(rotated, blend))
    if lines and (simple := Rotated.for_model(evidence)):
        return LineScorer(*given, lines(simple, snapshots.blank_zeros, plan.needs_one_member))
    return LineScorer(*given, None)
