"""Fitted state: set all at once, and stamped with the version of its layout."""

from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._typing import Array
from ._containers import Data
from ._numbers import read_snapshots

FORMAT_VERSION = 1


class Estimator(BaseEstimator):
    """The base of every estimator in the package."""

    def _commit(self, data: Data, state: dict[str, Any]) -> None:
        """Finish a fit. Nothing is set before this, so a failed fit changes nothing."""
        validate_data(self, _features(data), skip_check_array=True, reset=True)
        self._channel_order = _order(data)
        for name, value in state.items():
            setattr(self, name, value)

    def _read_test_data(self, X: Any) -> Data:
        """Open ``X`` and check it against the fit: its width, and its labels if it has any."""
        check_is_fitted(self)
        data = read_snapshots(X)
        validate_data(self, _features(data), skip_check_array=True, reset=False)
        self._check_channel_order(data)
        return data

    def _check_channel_order(self, data: Data) -> None:
        """Catch the reordered labels that scikit-learn ignores: numbers, and an xarray's."""
        fitted, given = getattr(self, "_channel_order", None), _order(data)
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


def _order(data: Data) -> list[str] | None:
    return None if data.channels is None else [str(label) for label in data.channels]


def _features(data: Data) -> Any:
    """Return something from which scikit-learn reads the number of channels, and their names."""
    return pd.DataFrame(data.values[:0], columns=data.channels) if data.is_table else data.values
