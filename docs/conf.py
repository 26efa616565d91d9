"""Settings of the site that `make site` builds from these pages, with Sphinx."""

import sys
from pathlib import Path

from docutils.nodes import SkipNode
from latex2mathml.converter import convert

from cosim import __version__

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))

project, release = "cosim", __version__
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_theme, html_title = "furo", f"cosim {__version__}"
html_show_copyright = False
html_math_renderer = "mathml"


def write_mathml(writer, node):
    """Browsers draw MathML themselves, so the equations need no script from elsewhere."""
    display = "block" if node.tagname == "math_block" else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise SkipNode


def setup(app):
    from generate import write_reference

    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    write_reference(HERE / "generated")
