"""The examples in the README and the manual run, and give what they say."""

import doctest
import json
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(python|pycon)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p) and p.name != "files.md"], ids=lambda p: p.name
)
@pytest.mark.filterwarnings("ignore:Port 8787 is already in use")  # by a cluster of your own
def test_page(page, capsys):
    if page.name == "dask.md":
        pytest.importorskip("distributed")
    names, runner = {}, doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for kind, code in blocks(page):
        if kind == "python":
            exec(code, names)
        else:
            test = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
            assert not runner.run(test, clear_globs=False).failed, capsys.readouterr().out
            names = test.globs
    if page.name == "README.md":
        assert re.match(r"\[1 1 1 1 1\].*\n15\.01[67]", capsys.readouterr().out, re.S)


def write_files(X):
    h5py = pytest.importorskip("h5py")

    def records(values, names, dtype):
        return np.rec.fromarrays([values.real, values.imag], [(name, dtype) for name in names])

    savemat("radar.mat", {"snapshots": X.T})
    with h5py.File("radar_v73.mat", "w", userblock_size=512) as file:
        file["snapshots"] = records(X, ("real", "imag"), "f8")
    with h5py.File("radar.h5", "w") as file:
        for name, column in zip(("HH", "HV", "VV"), X.T, strict=True):
            file[name] = records(column, "ri", "f2")
    text = "".join(";".join(f"{z.real:.1f}{z.imag:+.1f}i" for z in row) + "\r\n" for row in X)
    Path("radar.csv").write_text(text.replace(";", ","), "utf-8-sig")
    Path("radar_de.csv").write_text("a;b;c\n" + text.replace(".", ","))
    names = [f"{part}{k}" for k in range(3) for part in "IQ"]
    pd.DataFrame(X.view(float), columns=names).assign(time=0).to_csv("radar_iq.csv", index=False)
    X.astype("<c8").tofile("radar.sigmf-data")
    header = {"core:datatype": "cf32_le", "core:num_channels": 3, "core:version": "1.0.0"}
    meta = {"global": header, "captures": [{"core:sample_start": 0}], "annotations": []}
    Path("radar.sigmf-meta").write_text(json.dumps(meta))
    X.view(float).astype("<i2").tofile("radar.bin")


def test_every_file_recipe_gives_the_same_snapshots(rng, tmp_path, monkeypatch):
    pytest.importorskip("sigmf")
    expected, names = rng.integers(-99, 99, (5, 6)).astype(float).view(complex), {}
    monkeypatch.chdir(tmp_path)
    write_files(expected)
    for _, code in blocks(ROOT / "docs/files.md"):
        exec(code, names)
        assert_array_equal(names.pop("X"), expected, err_msg=code)


def test_the_main_job(tmp_path, monkeypatch, capsys):
    plt = pytest.importorskip("matplotlib.pyplot")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "examples/plot_quick_start.py")
    plt.close("all")
    printed = capsys.readouterr().out
    assert printed.count("[70, 222, 410]") == 2
    assert "15.017" in printed
    assert plt.imread("paper_figures.png").std() > 0
