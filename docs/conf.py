import bmlmer

project = "bmlmer"
release = bmlmer.__version__
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon", "matplotlib.sphinxext.plot_directive"]
exclude_patterns = ["_build"]
default_role = "literal"
html_show_copyright = False
html_theme_options = {"page_width": "1100px", "description": "Bayesian linear mixed models"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
plot_formats = ["png"]
plot_html_show_formats = False
plot_html_show_source_link = False
plot_include_source = True
