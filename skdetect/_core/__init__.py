"""The one "train, then score" behind ``fit``, scans, bins and simulations.

A `Problem` says what is to be detected in what: a `SignalModel`, an interference subspace, a
`CovarianceModel` from `noise`, and the sizes. Its `Whitening` trains on secondary data and returns
a `Trained`, which scores snapshots by De Maio and Orlando's maximal invariant: the whitened energy
``m1`` inside the signal subspace and ``m2`` outside it. A detector is a formula of those two.

Any reduction of the dimension comes first: a problem holds its matrix, and is in the reduced
channels.

Leading axes are batches of training sets: one set for ``fit``, one for each cell of a scan, each
bin, or each trial. The options are applied here and nowhere else, which is why they combine. The
faster routes of `skdetect.sliding` are other ways to the same numbers, and are tested against it.
"""

from ._problem import Problem
from ._reduction import reduce_data, reduce_interference, reduce_subspaces
from ._scene import principal_components, scene_covariance
from ._signal import NO_SIGN, SignalModel
from ._sketch import Sketch, directions, median, spread
from ._streaming import project, stream
from ._summary import Summary, summarise
from ._trained import Trained, bank_invariants, bank_look_statistic, split_energy
from ._whitening import Whitening
from .noise import (
    Blended,
    CovarianceModel,
    NoisePower,
    Persymmetric,
    SampleCovariance,
    Secondary,
    Tyler,
    resolve_model,
)
