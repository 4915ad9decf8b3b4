from importlib.util import find_spec

import sparsegreedy

project = "sparsegreedy"
copyright = "the sparsegreedy developers"
release = sparsegreedy.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "examples", "figures"]
templates_path = ["_templates"]
default_role = "py:obj"
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False

# The example of a library that is not installed is shown without its output.
missing = [rf"(?!{name}\.py)" for name in ("pysindy", "sysidentpy") if find_spec(name) is None]
sphinx_gallery_conf = {
    "filename_pattern": r"[\\/]plot_" + "".join(missing),
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["_static"]
html_css_files = ["phone.css"]
html_show_sourcelink = False
# Without the right-hand sidebar there is room for a line of code, and for the wide tables.
html_theme_options = {"navigation_with_keys": False, "secondary_sidebar_items": []}
