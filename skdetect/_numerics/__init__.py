"""General numerics, which know nothing of detection.

A false-alarm rate lies far out in a tail, and a curve needs thousands of them at once. The special
functions, quadrature and root finding here are for the cases where SciPy's lose their digits in
that tail, or take one problem at a time. The linear algebra works on stacks of small matrices.
"""

from ._batches import batch_size, batches
from ._beta_product import BetaProduct
from ._binomial import binomial_interval, design_effect
from ._blas import (
    LARGE,
    MOST_LOSS,
    cholesky,
    gram,
    quick_factor,
    solve_positive,
    sound_factor,
    times_upper,
    turned,
    upper_inverse,
)
from ._blend import Blend
from ._forms import QuadraticForm
from ._kummer import LogKummer
from ._linalg import (
    column_energy,
    column_gains,
    energy,
    hermitian,
    invert,
    is_clear_of,
    orthonormal_rows,
    split_space,
    triangular,
    unit_columns,
)
from ._quadrature import integrate
from ._roots import bisect_floats, solve_increasing
from ._sampling import (
    REPLICATES,
    gaussian,
    sobol,
    unit_vectors,
    weighted_levels,
    widen,
    wishart_factor,
)
from ._scale import Scale
from ._special import (
    log_beta,
    log_prime_density,
    noncentral_gamma_sf,
    noncentral_sf,
    positive_t_sf,
    precise_quantile,
    prime_cdf,
    prime_quantile,
    prime_sf,
)
from ._tabulate import tabulate
