"""Run every notebook's checks against the exported package.

Export cells are skipped, and the other cells run in the namespace of the module that the
notebook exports. The assertions therefore test the code that users import.
"""

import importlib
import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

NBS = Path(__file__).parents[1] / "nbs"
NOTEBOOKS = sorted(NBS.glob("*/*.ipynb"))
EXPORT = re.compile(r"^#\s*\|\s*export", re.M)
TARGET = re.compile(r"^#\s*\|\s*default_exp\s+(\S+)", re.M)
each_notebook = pytest.mark.parametrize(
    "path", NOTEBOOKS, ids=lambda path: f"{path.parent.name}/{path.stem}"
)


def code_cells(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


@each_notebook
def test_assertions_hold(path, monkeypatch):
    monkeypatch.chdir(path.parent)
    monkeypatch.setattr(plt, "show", lambda: plt.gcf().canvas.draw())
    namespace = {"__name__": "__main__"}
    with plt.rc_context():
        for cell in code_cells(path):
            source = "".join(cell["source"])
            if target := TARGET.search(source):
                namespace |= vars(importlib.import_module(f"spconfound_lit.{target[1]}"))
            elif not EXPORT.search(source):
                exec(compile(source, f"{path.name}, cell {cell['id']}", "exec"), namespace)


@each_notebook
def test_notebook_is_clean_and_checks_something(path):
    cells = code_cells(path)
    assert not any(cell["outputs"] or cell["execution_count"] for cell in cells)
    sources = ["".join(cell["source"]) for cell in cells]
    assert any("assert" in source for source in sources if not EXPORT.search(source))
