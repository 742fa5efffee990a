"""Run every notebook's checks against the exported package.

Export cells are skipped, and the other cells run in the namespace of the module that the
notebook exports. The assertions therefore test the code that users import.
"""

import ast
import importlib
import json
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

NBS = Path(__file__).parents[1] / "nbs"
NOTEBOOKS = sorted([*NBS.glob("*.ipynb"), *NBS.glob("*/*.ipynb")])
EXPORT = re.compile(r"^#\s*\|\s*export", re.M)
TARGET = re.compile(r"^#\s*\|\s*default_exp\s+(\S+)", re.M)
each_notebook = pytest.mark.parametrize(
    "path", NOTEBOOKS, ids=lambda path: f"{path.parent.name}/{path.stem}"
)


def code_cells(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


@each_notebook
@pytest.mark.slow
def test_assertions_hold(path, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # a downloaded chapter has none of the repository's files
    monkeypatch.setattr(plt, "show", lambda: plt.gcf().canvas.draw())
    namespace = {"__name__": "__main__"}
    with plt.rc_context():
        for cell in code_cells(path):
            source = "".join(cell["source"])
            if target := TARGET.search(source):
                module = f"spconfound_lit.{target[1]}".removesuffix(".__init__")
                namespace |= vars(importlib.import_module(module))
            elif not EXPORT.search(source):
                exec(compile(source, f"{path.name}, cell {cell['id']}", "exec"), namespace)


@each_notebook
def test_notebook_is_clean_and_checks_something(path):
    cells = code_cells(path)
    assert not any(cell["outputs"] or cell["execution_count"] for cell in cells)
    sources = ["".join(cell["source"]) for cell in cells]
    assert any("assert" in source for source in sources if not EXPORT.search(source))


def test_one_install_gives_every_notebook_its_imports():
    project = tomllib.loads((NBS.parent / "pyproject.toml").read_text("utf-8"))["project"]
    listed = project["dependencies"] + project["optional-dependencies"]["chapters"]
    installed = {re.match(r"[\w-]+", line)[0] for line in listed}
    given = {
        module
        for module, packages in packages_distributions().items()
        if installed & {package.lower().replace("_", "-") for package in packages}
    }
    imported = set()
    for cell in (cell for path in NOTEBOOKS for cell in code_cells(path)):
        for node in ast.parse("".join(cell["source"])).body:
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    assert imported - given - sys.stdlib_module_names == {"spconfound_lit"}
