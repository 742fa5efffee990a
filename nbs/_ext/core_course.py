"""A Sphinx extension that marks the chapters of the core, and leads from each to the next.

The core is the chapters that the table of `nbs/course.md` links to in its first column.
"""

import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

COURSE = Path(__file__).parents[1] / "course.md"
CORE = [
    f"nbs/{page}"
    for page in re.findall(r"^\| \[\]\((.+?)\.ipynb\)", COURSE.read_text("utf-8"), re.M)
]


def lead_on(app: Sphinx, tree: nodes.document) -> None:
    if (page := app.env.docname) in CORE[:-1]:
        target = f"/{CORE[CORE.index(page) + 1]}"
        link = addnodes.pending_xref(
            "",
            nodes.inline(text=target),
            refdomain="std",
            reftype="doc",
            reftarget=target,
            refexplicit=False,
            refdoc=page,
            refwarn=True,
        )
        tree += nodes.paragraph("", "Next in the core: ", link, classes=["core-next"])


def mark_contents(app: Sphinx, tree: nodes.document) -> None:
    if app.env.docname in CORE:
        entry = next(app.env.tocs[app.env.docname].findall(nodes.reference))
        entry += [nodes.Text(" "), nodes.inline(text="core", classes=["core-mark"])]


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", lead_on, priority=100)
    app.connect("doctree-read", mark_contents, priority=900)  # once the contents are collected
    return {"parallel_read_safe": True}
