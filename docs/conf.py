"""Sphinx's settings for the manual, which scripts/build_site.py builds."""

from docutils import nodes
from latex2mathml.converter import convert

project = html_title = "kdiffuse"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
default_role = "literal"
autodoc_typehints = "none"
smartquotes = False  # which would make a dash of the -- in --fast

html_theme = "furo"
html_static_path = html_css_files = ["site.css"]
html_show_copyright = html_show_sphinx = html_copy_source = html_use_index = False
html_math_renderer = "mathml"


def typeset(writer, node):
    """As MathML, which a browser draws with no script or font to fetch."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    latex = node.astext().replace("{aligned}", "{align*}")
    latex = latex.replace(r"\mathrm{K}", r"\text{K}")  # or a lone letter would be set in italics
    writer.body.append(convert(latex, display=display))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
