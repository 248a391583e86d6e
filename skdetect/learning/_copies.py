"""Unfitted copies that keep the subspaces which a detector was given in ``fit``."""

from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd
from sklearn.base import clone

from .._validation import Data, Estimator, unpack
from .._warn import warn
from ..detectors import SUBSPACES, Blueprint
from ..exceptions import DataWarning


def copy_to_train(template: Any, data: Data, given: Collection[str]) -> Any:
    """Clone an estimator for ``data``. The subspaces named in ``given`` will be passed anew."""
    copy = clone(template, safe=False)
    labels = None if data.channels is None else list(map(str, data.channels))
    for fitted, fresh in _fitted_detectors(template, copy):
        width = getattr(template, "n_features_in_", fitted.n_features_in_)
        order = fitted._channel_order
        for name, basis in zip(SUBSPACES, Blueprint.subspaces_of(fitted), strict=True):
            own = getattr(fitted, name)
            if name in given or basis is own or not basis.size:
                continue
            if own is not None and order is None and unpack(own).labels:
                continue  # the constructor's has labels, which the fitted one has lost
            if width == data.values.shape[-1]:
                labelled = order and labels and order != labels
                setattr(fresh, name, pd.DataFrame(basis, order) if labelled else basis)
            else:
                warn(
                    f"{type(fitted).__name__} was fitted with a {name} for {width} channels, and X "
                    f"has {data.values.shape[-1]}, so it is dropped. Pass {name}= to fit.",
                    DataWarning,
                )
    return copy


def _fitted_detectors(template: Any, copy: Any) -> Iterator[tuple[Any, Any]]:
    """Yield each fitted detector or transformer at any depth, with its counterpart in the copy."""
    parts, copies = (
        {"": each} | (each.get_params() if hasattr(each, "__sklearn_clone__") else {})
        for each in (template, copy)
    )
    for key, part in parts.items():
        if isinstance(part, Estimator) and (fresh := copies.get(key, part)) is not part:
            if hasattr(part, "whitener_"):
                yield part, fresh
            elif hasattr(part, "estimator_"):
                yield from _fitted_detectors(part.estimator_, fresh.estimator)
