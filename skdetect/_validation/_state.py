"""Fitted state: set all at once, and stamped with the version of its layout."""

from typing import Any

from sklearn.base import BaseEstimator, OneToOneFeatureMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._typing import Array
from ._arrays import channel_labels, check_snapshots

FORMAT_VERSION = 1


class Estimator(BaseEstimator):
    """The base of every estimator in the package."""

    def _commit(self, X: Any, state: dict[str, Any]) -> None:
        """Finish a fit. Nothing is set before this, so a failed fit changes nothing."""
        validate_data(self, _table(X), skip_check_array=True, reset=True)
        self._channel_order = _order(X)
        for name, value in state.items():
            setattr(self, name, value)

    def _check_test_data(self, X: Any) -> Array:
        """Check ``X`` against the fit: its width, and its column names if it has any."""
        check_is_fitted(self)
        array = check_snapshots(X)
        validate_data(self, _table(X, array), skip_check_array=True, reset=False)
        self._check_channel_order(X)
        return array

    def _check_channel_order(self, X: Any) -> None:
        """Catch the reordered labels that scikit-learn ignores: numbers, and an xarray's."""
        fitted, given = getattr(self, "_channel_order", None), _order(X)
        if fitted and given and fitted != given and sorted(fitted) == sorted(given):
            raise ValueError(
                "The channels must be in the same order as they were in fit, where they began "
                f"with {', '.join(fitted[:4])}. Reorder them."
            )

    def _input_names(self, input_features: Any) -> Array:
        """Return the input columns' names, checking any that were given against the fit."""
        return OneToOneFeatureMixin.get_feature_names_out(self, input_features)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version", FORMAT_VERSION)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version}, and this skdetect "
                f"reads up to format {FORMAT_VERSION}. Upgrade skdetect."
            )
        super().__setstate__(state)


def _order(X: Any) -> list[str] | None:
    labels = channel_labels(X)
    return None if labels is None else [str(label) for label in labels]


def _table(X: Any, array: Array | None = None) -> Any:
    """Return ``X`` if it has column names for scikit-learn to check, else its plain array."""
    if hasattr(X, "columns"):
        return X
    return check_snapshots(X) if array is None else array
