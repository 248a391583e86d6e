import os
import sys
from pathlib import Path

import skdetect

sys.path.insert(0, str(Path(__file__).parent))

project = "skdetect"
author = "the skdetect developers"
copyright = f"2026, {author}"
release = skdetect.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
html_theme = "furo"
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False

# Without a folder of measured files, the examples that need them are shown but not run.
MEASURED = "radar|hyperspectral|calibration|infrasound"
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": "plot_" if os.environ.get("SKDETECT_DATA") else f"plot_(?!{MEASURED})",
    "within_subsection_order": "gallery_order.key",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "capture_repr": (),
}
