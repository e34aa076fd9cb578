"""Sphinx's settings. `make docs` builds the site.

The source folder is the whole repository, so a relative link means the same there and on the site.
"""

import sys
from pathlib import Path

import bayesepi

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "bayesepi"
author = "The bayesepi developers"
release = bayesepi.__version__
language = "en"

extensions = [
    "myst_nb",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "navigation",
    "reference",
]

root_doc = "docs/index"
include_patterns = [
    "docs/**",
    "notebooks/*.ipynb",
    "data/README.md",
    "README.md",
    "CONTRIBUTING.md",
]
exclude_patterns = [".*", "build", "results", "**/.ipynb_checkpoints"]

# The sidebar: each heading's pages, as named from docs/. A page that is missing here fails the build.
navigation = {
    "Start": ["tutorial", "coming_from", "glossary"],
    "How-to": [
        f"howto/{page}"
        for page in (
            "read",
            "rt",
            "priors",
            "trust",
            "forecast",
            "what_if",
            "delays",
            "ages",
            "own_model",
        )
    ],
    "Topics": [
        "data",
        "models",
        "built_in_models",
        "time",
        "strata",
        "observations",
        "fitting",
        "checking",
        "forecasting",
        "respiratory",
        "hubs",
        "decisions",
        "nowcasting",
        "stochastic",
        "pymc",
        "classical",
    ],
    "Notebooks": ["../notebooks/your_own_data", "../notebooks/forecasting", "../notebooks/*"],
    "Reference": [
        "equations",
        "command",
        "api",
        "netcdf",
        "performance",
        "papers",
        "../data/README",
    ],
    "Inside": ["methods", "development", "../CONTRIBUTING", "README <../README>"],
}

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True
# The docstrings put code between single backticks.
default_role = "literal"
highlight_language = "python"
smartquotes = False  # A reader may copy "nuts" or --flag from the text.
python_maximum_signature_line_length = 80
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"bayesepi {release}"
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True
copybutton_selector = "div:not(.output) > div.highlight > pre"
