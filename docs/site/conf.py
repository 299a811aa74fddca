"""Sphinx's settings. build.py gathers the sources and passes this folder to it."""

from desgrad import __version__

project, release = "desgrad", __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False  # so that "$5 and $6" is money
myst_heading_anchors = 3

nb_execution_mode, nb_merge_streams = "off", True  # build.py has run the lessons
exclude_patterns = ["downloads"]

default_role = "code"
autodoc_typehints, autodoc_member_order = "none", "bysource"
autodoc_default_options = {"members": True}
add_module_names, napoleon_use_ivar, toc_object_entries_show_parents = False, True, "hide"

html_theme, html_title = "furo", "desgrad"
html_show_copyright = html_copy_source = False
html_theme_options = {"light_css_variables": {"code-font-size": "72%"}}  # to fit 100 columns
smartquotes = False  # quotes in a docstring are Python's
