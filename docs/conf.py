"""Sphinx settings. The manual builds offline, so it links to no other project's inventory."""

import astro_xi

project = "astro_xi"
author = "The astro_xi developers"
project_copyright = f"2026, {author}"
release = astro_xi.__version__

extensions = [
    "numpydoc",
    "pytest_doctestplus.sphinx.doctestplus",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx_automodapi.automodapi",
]
exclude_patterns = ["_build"]
default_role = "obj"
autodoc_typehints = "none"
automodapi_inheritance_diagram = False
numpydoc_show_class_members = False
html_theme = "pydata_sphinx_theme"
