"""Regularised covariance estimators for real and complex data.

Pass one as a detector's ``covariance`` when there are too few snapshots for the sample covariance.
The detector is then no longer CFAR: give it ``threshold=`` or wrap it in ``PfaCalibrated``.
"""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ._numerics import Blend, energy
from ._typing import Array
from ._validation import (
    ROWS_SLIP,
    Estimator,
    check_finite,
    check_number,
    check_real_labels,
    check_width,
    field_of,
    read_snapshots,
    to_field,
)

__all__ = ["DiagonalLoading", "Shrinkage"]


class _Regularised(Estimator):
    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Estimate ``covariance_`` from zero-mean snapshots.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_channels)
            Snapshots, taken to have zero mean.
        y : None
            Ignored.
        """
        data = read_snapshots(X)
        check_width(data.values.shape[1], ROWS_SLIP, len(data.values))
        check_finite(data.values)
        check_real_labels(y)
        Z = to_field(data.values, field_of(data.values))
        self._commit(data, {"covariance_": self._estimate(Z)})
        return self

    def _estimate(self, Z: Array) -> Array:
        """Return the estimate for each of a batch of training sets ``(..., K, n)``."""
        sample = np.swapaxes(Z, -1, -2) @ Z.conj() / Z.shape[-2]
        weight, level = self._blend().weights(sample, energy(Z), Z.shape[-1])
        return weight[..., None, None] * sample + level[..., None, None] * np.eye(Z.shape[-1])

    def _blend(self) -> Blend:
        raise NotImplementedError


class DiagonalLoading(_Regularised):
    """The sample covariance plus a multiple of the identity.

    Parameters
    ----------
    loading : float, default=0.01
        What is added to the diagonal.
    relative : bool, default=True
        If true, ``loading`` is a share of the mean channel power; otherwise it is a power in the
        data's units, typically a few times the receiver noise.

    Attributes
    ----------
    covariance_ : ndarray of shape (n_channels, n_channels)
        The estimate of ``E[x x^H]``.

    Examples
    --------
    >>> DiagonalLoading(1.0, relative=False).fit([[2.0, 0.0]]).covariance_
    array([[5., 0.],
           [0., 1.]])
    """

    def __init__(self, loading: float = 0.01, *, relative: bool = True) -> None:
        self.loading = loading
        self.relative = relative

    def _blend(self) -> Blend:
        loading = check_number(self.loading, "loading", 0)
        return Blend(1.0, loading, 0.0) if self.relative else Blend(1.0, 0.0, loading)


class Shrinkage(_Regularised):
    """The sample covariance shrunk towards the identity of the same trace.

    Parameters
    ----------
    shrinkage : float in [0, 1], optional
        The weight of the identity. By default Ledoit and Wolf's estimate of the best one.

    Attributes
    ----------
    covariance_ : ndarray of shape (n_channels, n_channels)
        The estimate of ``E[x x^H]``.

    Examples
    --------
    >>> Shrinkage(0.5).fit([[2.0, 0.0]]).covariance_
    array([[3., 0.],
           [0., 1.]])
    """

    def __init__(self, shrinkage: float | None = None) -> None:
        self.shrinkage = shrinkage

    def _blend(self) -> Blend:
        if self.shrinkage is None:
            return Blend(1.0, 0.0, 0.0, optimal=True)
        weight = check_number(self.shrinkage, "shrinkage", 0, 1)
        return Blend(1 - weight, weight, 0.0)
