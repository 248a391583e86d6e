"""The package's layers, and its public names."""

import ast
import importlib
import re
from pathlib import Path

import pytest

import skdetect

PACKAGE = Path(skdetect.__file__).parent
LAYERS = [
    {
        "_typing",
        "_optional",
        "_binomial",
        "exceptions",
        "_validation",
        "steering",
        "covariance",
        "datasets",
    },
    {"_geometry", "theory"},
    {"detectors"},
    {"comparison", "learning", "sliding", "diagnostics", "metrics", "plotting"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imports(path):
    return [
        node
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom)
    ]


@pytest.mark.parametrize("part", sorted(LEVEL))
def test_imports_point_downwards_and_use_only_public_scikit_learn(part):
    files = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/*.py")]
    assert files
    for path in files:
        for node in imports(path):
            if node.level == len(path.relative_to(PACKAGE).parts):
                other = node.module.split(".")[0]
                assert LEVEL[other] <= LEVEL[part], (path.name, other)
                assert {part, other} != {"_geometry", "theory"}, path.name
            elif node.level == 0 and node.module.startswith("sklearn"):
                assert "._" not in f"{node.module}." + ".".join(each.name for each in node.names)


def test_every_export_is_on_the_api_page():
    listed = set(re.findall(r"\w+", (Path(__file__).parents[1] / "docs/api.rst").read_text()))
    for part in ["", *(f".{name}" for name in LEVEL if not name.startswith("_"))]:
        assert set(importlib.import_module(f"skdetect{part}").__all__) <= listed
