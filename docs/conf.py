"""Sphinx settings. The manual links to no other project's inventory, so it needs only its data."""

import sys
import warnings
from pathlib import Path

import astro_xi

sys.path.append(str(Path(__file__).with_name("_extensions")))
warnings.simplefilter("error", astro_xi.XiWarning)  # a tutorial must not teach a mistake unawares

project = "astro_xi"
author = "The astro_xi developers"
project_copyright = f"2026, {author}"
release = astro_xi.__version__

extensions = [
    "dataset_list",
    "docstring_rules",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
    "pytest_doctestplus.sphinx.doctestplus",
    "sphinx.ext.autodoc",
    "sphinx.ext.extlinks",
    "sphinx.ext.mathjax",
    "sphinx_automodapi.automodapi",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates", "tutorials"]
templates_path = ["_templates"]
default_role = "obj"
extlinks = {"arxiv": ("https://arxiv.org/abs/%s", "arXiv:%s")}
autodoc_typehints = "none"
automodapi_inheritance_diagram = False
numpydoc_show_class_members = False
html_theme = "pydata_sphinx_theme"
html_title = project

plot_formats = [("png", 110)]
plot_html_show_formats = plot_html_show_source_link = False

sphinx_gallery_conf = {
    "examples_dirs": "tutorials",
    "gallery_dirs": "learn",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "tutorial_order.position",
    "ignore_repr_types": r"matplotlib|ndarray",
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
}
