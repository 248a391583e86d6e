import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # for the workers of pytest -n, which fill the cores
settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def global_seed():
    """scikit-learn's checks, and other libraries' unseeded estimators, draw from it."""
    np.random.seed(0)  # noqa: NPY002


@pytest.fixture
def rng():
    return np.random.default_rng(12345)


@pytest.fixture(params=["complex", "real"])
def field(request):
    return request.param


@pytest.fixture(scope="session")
def data_home():
    """The folder of measured files. Tests never download."""
    if not os.environ.get("SKDETECT_DATA"):
        pytest.skip("SKDETECT_DATA does not name a folder of measured files")
    return Path(os.environ["SKDETECT_DATA"]).resolve()


@pytest.fixture(scope="session")
def radar(data_home):
    from skdetect.datasets import fetch_openradar

    return fetch_openradar(data_home=data_home, download_if_missing=False)
