"""A Sphinx extension that tells the search, in `_static/search.js`, what it cannot see for itself.

That is which pages make up the second volume, and which words are those of an error or a warning.
"""

import json
from pathlib import Path

import yaml
from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx


def index_messages(app: Sphinx, tree: nodes.document) -> None:
    if app.env.docname.endswith("/troubleshooting"):
        for number, row in enumerate(tree.findall(nodes.row)):
            row["ids"].append(anchor := f"message-{number}")
            texts = [code.astext().replace(";", "") for code in row[0].findall(nodes.literal)]
            row[0] += addnodes.index(entries=[("single", t, anchor, "", None) for t in texts])


def list_second_volume(app: Sphinx, page: str, *_: object) -> None:
    if page == "search":
        parts = yaml.safe_load(Path(app.srcdir, "_toc.yml").read_text("utf-8")).get("parts", [])
        names = [name for name in app.env.found_docs if f"'{name}'" in repr(parts[-1:])]
        app.add_js_file(None, body=f"const SECOND_VOLUME = {json.dumps(sorted(names))};")
        app.add_js_file("search.js")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", index_messages, priority=100)  # before the index collects them
    app.connect("html-page-context", list_second_volume)
    return {"parallel_read_safe": True}
