"""The committed package is exactly what the notebooks export, and keeps its layers."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "spconfound_lit"
LAYERS = [
    *("core", "linalg", "io", "space", "model", "design", "engines", "results"),
    *("theory", "methods", "comparison", "datasets", "studies", "cli"),
]


def modules(folder):
    return {path.relative_to(folder): path.read_text("utf-8") for path in folder.rglob("*.py")}


def test_export_has_no_drift_and_no_orphans(tmp_path):
    shutil.copytree(ROOT / "nbs", tmp_path / "nbs")
    shutil.copy(ROOT / "settings.ini", tmp_path)
    (tmp_path / PACKAGE.name).mkdir()
    shutil.copy(PACKAGE / "__init__.py", tmp_path / PACKAGE.name)
    subprocess.run([Path(sys.executable).with_name("nbdev_export")], cwd=tmp_path, check=True)
    fresh, committed = modules(tmp_path / PACKAGE.name), modules(PACKAGE)
    assert not committed.keys() - fresh.keys(), "no notebook exports these modules"
    assert not [name for name in fresh if fresh[name] != committed.get(name)], "run make export"


@pytest.mark.parametrize(
    "folder", sorted({path.parent.name for path in PACKAGE.glob("*/*.py")})
)
def test_a_folder_imports_only_from_below(folder):
    imported = set()
    for source in modules(PACKAGE / folder).values():
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom) and node.level == 2:
                imported.add(node.module.split(".")[0])
            elif isinstance(node, ast.ImportFrom) and "spconfound_lit." in (node.module or ""):
                imported.add(node.module.split(".")[1])
    assert imported <= set(LAYERS[: LAYERS.index(folder) + 1])


def test_no_two_modules_have_one_name():
    names = [path.name for path in modules(PACKAGE) if path.name != "__init__.py"]
    assert len(names) == len(set(names))


def test_import_leaves_the_slow_libraries_alone():
    slow = "{'arviz', 'libpysal', 'matplotlib', 'geopandas'}"
    code = f"import sys, spconfound_lit; print(*{slow} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", code]).strip()
