"""The maximal invariant: its law, the rules that decide on it, and the target that it sees.

Whitening by the training data leaves two numbers of a snapshot: ``m1``, its energy in the signal
subspace, and ``m2``, its energy outside both subspaces. Their law depends on the sizes and the
SINR alone, so every detector that is a function of them is CFAR.
"""

from ._custom import check_growth, rough_points
from ._density import draw, invariant_pdf, likelihood_rule, sample_invariant
from ._invariant import InvariantLaw, Sizes
from ._rule import Rule, RuleRecipe, glrt_rule, ratio_rule
from ._target import draw_target, output_sinr, signal_match
