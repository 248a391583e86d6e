"""The symmetry that forward-backward averaging needs of the subspaces."""

import numpy as np

from .._typing import Array
from .._validation._subspaces import split_space


def check_persymmetric(H: Array | None, J: Array) -> tuple[int, int]:
    """Raise unless reversing and conjugating the channels maps both subspaces onto themselves.

    For real bases, return how many signal and residual dimensions are even under reversal.
    """
    interference, signal, residual = split_space(H, J)
    for name, basis, rest in (
        ("interference_subspace", interference, np.hstack([signal, residual])),
        ("signal_subspace", signal, residual),
    ):
        leak = np.linalg.norm(rest.conj().T @ basis[::-1].conj())
        if leak > 1e-6:
            raise ValueError(
                f"covariance='persymmetric' needs subspaces that reversing and conjugating the "
                f"channels leaves unchanged, but {name} is not symmetric (off by {leak:.1e}). Use "
                "steering vectors of a symmetric array or pulse train, or covariance='sample'."
            )
    if J.dtype.kind == "c":
        return 0, 0
    even = (round((each.shape[1] + np.sum(each * each[::-1])) / 2) for each in (signal, residual))
    return next(even), next(even)
