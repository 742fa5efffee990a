"""A Sphinx extension that keeps nbdev's `#|` directives off the page."""

import re

from docutils import nodes
from sphinx.application import Sphinx

DIRECTIVE = re.compile(r"^#\s*\|.*\n?", re.M)


def hide(app: Sphinx, tree: nodes.document) -> None:
    for block in tree.findall(nodes.literal_block):
        if (text := DIRECTIVE.sub("", block.astext())) != block.astext():
            block.rawsource = text
            block[:] = [nodes.Text(text)]


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", hide)
    return {"parallel_read_safe": True}
