from docutils import nodes
from docutils.utils.math import latex2mathml

import bmlmer

project = "bmlmer"
release = bmlmer.__version__
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon", "matplotlib.sphinxext.plot_directive"]
exclude_patterns = ["_build"]
default_role = "literal"
html_show_copyright = False
html_theme_options = {"page_width": "1100px", "description": "Bayesian linear mixed models"}
html_math_renderer = "mathml"
autodoc_member_order = "bysource"
napoleon_use_param = False  # so that parameters which share a text show it once
autodoc_typehints = "none"
plot_formats = ["png"]
plot_html_show_formats = False
plot_html_show_source_link = False
plot_include_source = True


def write_mathml(translator, node):
    """Browsers typeset MathML themselves, so the pages need no script from the network."""
    is_block = isinstance(node, nodes.math_block)
    for formula in node.astext().split("\n\n"):
        markup = latex2mathml.tex2mathml(formula, as_block=is_block)
        translator.body.append(f"<p>{markup}</p>" if is_block else markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
