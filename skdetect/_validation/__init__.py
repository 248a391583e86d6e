"""Users' containers and parameters, opened and checked."""

from ._alignment import align_to_channels
from ._classes import check_labels, check_real_labels
from ._containers import DOUBLE, Data, unpack
from ._fields import dtype_of, field_of, has_imaginary_part, resolve_field, to_field, to_own_field
from ._numbers import check_finite, read, read_snapshots
from ._parameters import (
    as_generator,
    check_cos2,
    check_count,
    check_number,
    check_option,
    check_probabilities,
    check_probability,
    check_reals,
    power_ratio,
    swerling_shape,
)
from ._state import FORMAT_VERSION, Estimator
from ._subspaces import check_covariance, check_subspaces, covariance_gains
