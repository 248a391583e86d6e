"""Fitted state: set all at once, and stamped with the version of its layout.

skops cannot open a pandas or xarray object, so each is stored as a tuple of its kind and of plain
arrays. What those cannot hold exactly, such as a categorical index, is left as it is.
"""

from collections.abc import Callable
from importlib import import_module
from inspect import signature
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._optional import require
from .._typing import Array
from ._alignment import label_keys, warn_by_position
from ._containers import Data
from ._numbers import read_snapshots

FORMAT_VERSION = 3
_MARK = "skdetect.labelled"


class Stamped:
    """An object that users store. Its state carries the format, and an older one is migrated."""

    def __getstate__(self) -> dict[str, Any]:
        state: Any = super().__getstate__()
        plain = {name: _to_plain(value) for name, value in (state or {}).items()}
        return plain | {"_format_version": FORMAT_VERSION}

    def __copy__(self) -> Self:
        """Copy the attributes as they are, and not through the stored form."""
        vars(new := object.__new__(type(self))).update(vars(self))
        return new

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(self._current(state, 2))  # results had no stamp before format 3

    def _current(self, state: dict[str, Any], unstamped: int) -> dict[str, Any]:
        """Return a stored state in today's format."""
        state = {name: _from_plain(value) for name, value in state.items()}
        version = state.pop("_format_version", unstamped)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version}, and this skdetect "
                f"reads up to format {FORMAT_VERSION}. Upgrade skdetect."
            )
        if version < 3:  # `_stored` knows every package, so it cannot be imported above
            import_module("skdetect._stored").upgrade(self, state)
        if version < FORMAT_VERSION:
            self._migrate(state, version)
        return state

    @staticmethod
    def _migrate(state: dict[str, Any], version: int) -> None:
        """Bring the state of an earlier format up to date, in place."""


class Estimator(Stamped, BaseEstimator):
    """The base of every estimator in the package."""

    # Parameters that choose the form of a result, and so take effect with no new fit.
    _live: ClassVar[tuple[str, ...]] = ()
    _channel_order: list[str] | None = None  # the labels of the fitted channels, as text

    def set_params(self, **params: Any) -> Self:
        """Set parameters, as in scikit-learn. A fitted estimator never mixes old and new values.

        Once a parameter has changed that needs a new fit, all keep their old effect until then.
        """
        held = self._held() or {name: getattr(self, name) for name in self._live}
        before = self.get_params() if self._live and hasattr(self, "n_features_in_") else {}
        super().set_params(**params)
        if any(
            before[key] is not params[key] for key in params.keys() & before.keys() - held.keys()
        ):
            self._old_settings = held
        return self

    def _held(self) -> dict[str, Any]:
        return getattr(self, "_old_settings", {})

    def _setting(self, name: str) -> Any:
        """Return the value of a live parameter that goes with the fitted state."""
        return self._held().get(name, getattr(self, name))

    def _commit(self, data: Data, state: dict[str, Any]) -> None:
        """Finish a fit. Nothing is set before this, so a failed fit changes nothing."""
        validate_data(self, _features(data, data.is_table), skip_check_array=True, reset=True)
        self._channel_order = None if data.channels is None else list(map(str, data.channels))
        self.__dict__.pop("_old_settings", None)
        for name, value in state.items():
            setattr(self, name, value)

    def _read_rows(self, X: Any) -> Data:
        return read_snapshots(X)

    def _read_test_data(self, X: Any) -> Data:
        """Open ``X`` and check it against the fit."""
        check_is_fitted(self)
        data = self._read_rows(X)
        self._check_channels(data)
        return data

    def _check_channels(self, data: Data) -> None:
        """Check the number of channels against the fit, and their labels if they have any."""
        named = data.is_table if self._channel_order is None else hasattr(self, "feature_names_in_")
        plain = not (named or hasattr(self, "feature_names_in_"))
        # scikit-learn's check is slow, so it is skipped where it would surely pass.
        if not (plain and data.values.shape[-1] == self.n_features_in_):
            validate_data(self, _features(data, named), skip_check_array=True, reset=False)
        self._check_channel_order(data)

    def _check_channel_order(self, data: Data) -> None:
        """Check the labels that scikit-learn ignores: numbers, and an xarray's."""
        fitted = self._channel_order
        if not fitted or data.channels is None or fitted == list(map(str, data.channels)):
            return
        old, new, positions = map(label_keys, (fitted, data.channels, range(len(fitted))))
        if len(old) != len(new) or old.equals(new):
            return
        if sorted(old) == sorted(new):
            raise ValueError(
                "The channels must be in the same order as they were in fit, where they began "
                f"with {', '.join(fitted[:4])}. Reorder them."
            )
        if not (old.equals(positions) or new.equals(positions)):
            warn_by_position("X", list(map(str, data.channels)), "the fitted data", fitted)

    def _input_names(self, input_features: Any) -> Array:
        """Return the input columns' names, checking any that were given against the fit."""
        return OneToOneFeatureMixin.get_feature_names_out(self, input_features)

    def __setstate__(self, state: dict[str, Any]) -> None:
        current = self._current(state, FORMAT_VERSION)
        if state.get("_format_version", FORMAT_VERSION) < FORMAT_VERSION:
            # A parameter that is newer than the format has a default that changes nothing.
            for name, parameter in signature(type(self)).parameters.items():
                if parameter.default is not parameter.empty:
                    current.setdefault(name, parameter.default)
        BaseEstimator.__setstate__(self, current)


def check_channel_order(estimator: Any, data: Data) -> None:
    """Check the data's labels against those that one of our estimators was fitted on."""
    if isinstance(estimator, Estimator):
        estimator._check_channel_order(data)


def _features(data: Data, named: bool) -> Any:
    """Return something from which scikit-learn reads the number of channels, and their names."""
    stand_in = np.empty((1, data.values.shape[-1]))
    return pd.DataFrame(stand_in, columns=data.channels) if named else stand_in


def _to_plain(value: Any) -> Any:
    """Return a value in a form that every tool can store, and `_from_plain` brings back."""
    kind, parts = type(value).__name__, list[Any]()
    if type(value) is pd.RangeIndex:
        parts = [value.start, value.stop, value.step, value.name]
    elif type(value) is pd.MultiIndex:
        parts = [value.get_level_values(k) for k in range(value.nlevels)]
    elif type(value) is pd.Index and (value.dtype == "string" or isinstance(value.dtype, np.dtype)):
        parts = [value.to_numpy(), str(value.dtype), value.name]
    elif type(value) is pd.Series and isinstance(value.dtype, np.dtype):
        parts = [value.to_numpy(), value.index, value.dtype.str, value.name]
    elif type(value) is pd.DataFrame and set(value.dtypes) == {(values := value.to_numpy()).dtype}:
        parts = [values, value.index, value.columns, values.dtype.str]
    elif kind == "DataArray" and isinstance(value.data, np.ndarray):
        stacked = {d: list(value.get_index(d).names) for d in value.dims}
        stacked = {dim: names for dim, names in stacked.items() if len(names) > 1}
        flat = value.reset_index(list(stacked))
        coords = {name: (each.dims, each.values, each.attrs) for name, each in flat.coords.items()}
        parts = [stacked, flat.data, coords, flat.dims, flat.name, flat.attrs]
    return (_MARK, kind, *map(_to_plain, parts)) if parts else value


_BUILDERS: dict[str, Callable[..., Any]] = {
    "RangeIndex": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "MultiIndex": lambda *levels: pd.MultiIndex.from_arrays(levels),
    "Index": lambda values, dtype, name: pd.Index(values, dtype, name=name, tupleize_cols=False),
    "Series": pd.Series,
    "DataFrame": pd.DataFrame,
    "DataArray": lambda stacked, values, *rest: (
        require("xarray", "dask").DataArray(values, *rest).set_index(stacked)
    ),
}


def _from_plain(value: Any) -> Any:
    if type(value) is tuple and value and isinstance(value[0], str) and value[0] == _MARK:
        return _BUILDERS[value[1]](*map(_from_plain, value[2:]))
    return value
