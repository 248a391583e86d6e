"""Stored estimators open whole: now, and from every earlier format."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from skdetect import GLRT, PfaCalibrated
from skdetect._validation import FORMAT_VERSION

from .stored import FOLDER, fitted_estimators, outputs


def load_skops(path):
    io = pytest.importorskip("skops.io")
    untrusted = io.get_untrusted_types(file=path)
    assert all(name.startswith(("skdetect.", "numpy.")) for name in untrusted)
    return io.load(path, trusted=untrusted)


FORMATS = {
    "pickle": (
        lambda obj, path: path.write_bytes(pickle.dumps(obj)),
        lambda path: pickle.loads(path.read_bytes()),
    ),
    "joblib": (joblib.dump, lambda path: joblib.load(path, mmap_mode="r")),
    "skops": (lambda obj, path: pytest.importorskip("skops.io").dump(obj, path), load_skops),
}


@pytest.mark.parametrize("name", FORMATS)
def test_round_trip(name, tmp_path):
    (estimators, X), (save, load) = fitted_estimators(with_others=True), FORMATS[name]
    frame = pd.DataFrame(X, columns=list("abcd"))
    save([estimators, GLRT().fit(frame)], tmp_path / "stored")
    opened, named = load(tmp_path / "stored")
    for key, estimator in estimators.items():
        assert vars(opened[key]).keys() == vars(estimator).keys()
        assert_array_equal(outputs(opened[key], X), outputs(estimator, X), err_msg=key)
    assert_array_equal(named.statistic(frame), GLRT().fit(frame).statistic(frame))


def rounding_slack(estimator, X):
    """Return how far rounding may move each output, beyond a relative error.

    A row that is itself a held-out score ties with it, and the last bit then decides its rank.
    """
    if not isinstance(estimator, PfaCalibrated):
        return 0.0
    held = estimator.null_scores_
    ties = np.isclose(estimator.statistic(X)[:, None], held, rtol=1e-9, atol=0)
    at_threshold = ties[:, held == estimator.threshold_].any(axis=1)
    margin = np.full(len(X), 1e-9 * abs(estimator.threshold_))
    return np.r_[margin, at_threshold, ties.sum(axis=1) / (len(held) + 1), 0]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("name", ["pickle", "skops"])
def test_every_released_format(name, version):
    record = FORMATS[name][1](FOLDER / f"format_{version}.{name}")
    current = fitted_estimators(with_others=False)[0]
    for key, estimator in record["estimators"].items():
        assert all(hasattr(estimator, name) for name in vars(current[key]))
        assert repr(clone(estimator)) == repr(estimator)
        found, stored = outputs(estimator, record["X"]), record["outputs"][key]
        slack = rounding_slack(estimator, record["X"])
        assert (np.abs(found - stored) <= 1e-7 * np.abs(stored) + slack).all(), key


def test_a_newer_format_is_refused():
    state = GLRT().fit(np.eye(2)).__getstate__() | {"_format_version": FORMAT_VERSION + 1}
    with pytest.raises(ValueError, match="Upgrade skdetect"):
        GLRT().__setstate__(state)
