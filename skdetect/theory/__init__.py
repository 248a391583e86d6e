"""The laws of the maximal invariant, and the performance that follows from them."""

# The names outside __all__ are for skdetect's other packages, and may change.
from ._bank import BankNull, bank_table
from ._confident import ConfidentNull
from ._density import draw, invariant_pdf, sample_invariant
from ._growth import check_growth
from ._held_out import HeldOutNull
from ._kinds import (
    ClairvoyantNull,
    ExactNull,
    NoNull,
    NullLaw,
    OperatingPoint,
    ScoredNull,
    SimulatedNull,
)
from ._known import known_covariance
from ._law import InvariantLaw, Sizes
from ._likelihood import likelihood_rule
from ._look_bank import look_bank_table
from ._looks import looks_null, looks_rule
from ._one_sided import OneSidedNull
from ._performance import Performance
from ._persymmetric import persymmetric_table
from ._power import PowerNull, noise_estimate, power_rule
from ._rule import Rule, RuleRecipe, glrt_rule, ratio_rule
from ._scored import scored_table
from ._sinr import output_sinr, signal_match
from ._target import draw_target
from ._tyler import tyler_table

__all__ = [
    "Performance",
    "invariant_pdf",
    "known_covariance",
    "output_sinr",
    "sample_invariant",
    "signal_match",
]
