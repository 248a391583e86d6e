"""Dask and xarray input, and work spread over two worker processes."""

import os
from concurrent.futures import CancelledError
from itertools import chain
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, StratifiedKFold

from skdetect import GLRT, DetectorComparison, InvariantDetector, Scenario, TwoStepGLRT, scan
from skdetect.datasets import make_detection
from skdetect.exceptions import CalibrationWarning, DataWarning
from skdetect.metrics import neyman_pearson_scorer
from skdetect.steering import ula_steering

from .support import noise

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")
xr = pytest.importorskip("xarray")

BANK = ula_steering(4, [-20, 0, 20]).T


@pytest.mark.parametrize(
    "window",
    [
        {"training": 5, "guard": 2},
        {"training": 4, "guard": 4, "step": 3, "bank": BANK},
        {"training": 4, "axis": 1, "wrap": True},
        {"training": 4, "axis": 1, "wrap": True, "step": 2},
        {"training": 4, "wrap": True, "step": 2},
        {"training": (2, 1), "guard": 1, "axis": (1, 0), "wrap": (True, False), "step": (1, 2)},
    ],
)
@pytest.mark.parametrize("chunks", [(20, 11, 2), (3, 30, 4), ((1, 69, 1), (29, 1), (4,))])
def test_chunking_changes_nothing(rng, window, chunks):
    X, detector = noise(rng, 71, 30, 4) + 3, TwoStepGLRT(BANK[0], pfa=0.01, assume_centered=False)
    local, lazy = (scan(detector, each, **window) for each in (X, da.from_array(X, chunks)))
    for name in ("statistic", "p_value", "detections"):
        assert isinstance(getattr(lazy, name), da.Array)
        assert_allclose(getattr(lazy, name).compute(), getattr(local, name), rtol=1e-8)
    pd.testing.assert_frame_equal(lazy.to_frame(peaks=True), local.to_frame(peaks=True))


def test_nothing_is_computed_until_asked_and_the_warnings_come_then(rng):
    white, reads = noise(rng, 2001, 4), []
    X = white[1:] + white[:-1]
    X[500] = np.nan
    source = da.from_array(X, (300, 4)).map_blocks(lambda b: reads.append(1) or b, meta=X[:0])
    result = scan(GLRT(BANK[0]), source, training=6)
    assert result.p_value.shape == result.detections.shape == (2000,)
    assert not reads
    for finish in (result.compute, result.to_frame):
        with (
            pytest.warns(DataWarning, match="^13 of 2000"),
            pytest.warns(CalibrationWarning, match="step=2"),
        ):
            finish()
    assert scan(GLRT(BANK[0]), source, training=6, step="auto").step == 2


@pytest.mark.parametrize("chunked", [False, True])
def test_xarray_names_and_coordinates(rng, chunked):
    X = noise(rng, 3, 40, 4)
    X[1, 17] += 30 * BANK[2]
    coords = {
        "range": ("range", 7.5 * np.arange(40), {"units": "m"}),
        "antenna": list("abcd"),
        "site": "north",
    }
    cube = xr.DataArray(X, coords, ("frame", "range", "antenna"))
    result = scan(
        GLRT(pfa=1e-8),
        cube.chunk(range=15) if chunked else cube,
        training=10,
        axis="range",
        bank=BANK,
    )
    assert result.p_value.dims == ("frame", "range", "bank")
    assert (result.statistic.chunks is not None) == chunked
    assert result.detections["range"].attrs == {"units": "m"}
    assert result.statistic["site"] == "north"
    assert_allclose(
        result.statistic, scan(GLRT(), X, training=10, axis=1, bank=BANK).statistic, rtol=1e-9
    )
    found = result.to_frame(peaks="range").iloc[0]
    assert found[["frame_index", "range_index", "range", "bank"]].tolist() == [1, 17, 127.5, 2]


@pytest.fixture(scope="module")
def client():
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        yield client


@pytest.fixture(params=["healthy", "a worker dies"])
def detector(request, tmp_path, client):
    """A GLRT whose third call on any worker ends that worker's process, once."""
    dies, parent, folder = request.param != "healthy", os.getpid(), str(tmp_path)

    def glrt(m1, m2):
        if os.getpid() != parent and not Path(folder, "seen").exists():
            with open(Path(folder, "calls"), "ab") as calls:
                calls.write(b".")
                third = calls.tell() >= 3
            if third:
                Path(folder, "seen").touch()
                if dies:
                    os._exit(1)
        return m1 / (1 + m2)

    client.wait_for_workers(2)
    before = set(client.run(os.getpid).values())
    yield InvariantDetector(glrt, BANK[0], pfa=0.01)
    assert (tmp_path / "seen").exists()
    client.wait_for_workers(2)
    assert (set(client.run(os.getpid).values()) != before) == dies


def test_scan_on_a_cluster(rng, detector):
    X = noise(rng, 4000, 4)
    lazy = scan(detector, da.from_array(X, (250, 4)), training=8, engine="numpy")
    assert_allclose(
        lazy.compute().statistic, scan(GLRT(BANK[0]), X, training=8).statistic, rtol=1e-9
    )


def test_simulation_on_a_cluster(rng, detector):
    comparison = DetectorComparison([detector], n_trials=60_000, random_state=0).fit(
        noise(rng, 10, 4)
    )
    local = comparison.pd_vs_sinr(np.linspace(5, 10, 60), "simulation")
    with joblib.parallel_config(backend="dask"):
        spread = comparison.set_params(n_jobs=-1).pd_vs_sinr(np.linspace(5, 10, 60), "simulation")
    pd.testing.assert_frame_equal(spread, local)


def test_grid_search_on_a_cluster(detector, client):
    client.amm.stop()  # it would drop the second copy of what is scattered
    X, y = make_detection(
        600, scenario=Scenario(signal_subspace=BANK[0]), sinr_db=8, random_state=0
    )
    folds = list(StratifiedKFold(3).split(X, y))
    search = GridSearchCV(
        detector, {"pfa": [1e-3, 1e-2, 0.2]}, scoring=neyman_pearson_scorer(0.05), cv=folds
    )
    local = search.fit(X, y).cv_results_["mean_test_score"]

    def spread():
        client.wait_for_workers(2)
        with joblib.parallel_config(backend="dask", scatter=[X, y, *chain(*folds)]):
            return search.set_params(n_jobs=-1).fit(X, y).cv_results_["mean_test_score"]

    try:
        scores = spread()
    except CancelledError:
        # Later versions hand joblib an object of their own, which cannot be scattered beforehand.
        assert tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 10)
        scores = spread()
    assert_array_equal(scores, local)
