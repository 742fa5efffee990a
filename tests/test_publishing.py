"""The book links to its repository, Binder and Colab exactly when it is given an address."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

import pytest

ROOT = Path(__file__).parents[1]
ADDRESS = "https://github.com/example/book"
TOC = "format: jb-book\nroot: nbs/reference/running\nchapters:\n  - file: nbs/core/errors\n"


@pytest.mark.parametrize("address", [ADDRESS, ""])
@pytest.mark.slow
def test_buttons_follow_the_address(address, tmp_path):
    for folder in ("nbs", "spconfound_lit"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for name in (
        "pyproject.toml",
        "settings.ini",
        "README.md",
        "LICENSE",
        "spconfound_start.py",
    ):
        shutil.copy(ROOT / name, tmp_path)
    config = (ROOT / "_config.yml").read_text("utf-8")
    assert "execute_notebooks: cache" in config
    config = config.replace("execute_notebooks: cache", "execute_notebooks: 'off'")
    (tmp_path / "_config.yml").write_text(config, "utf-8")
    (tmp_path / "_toc.yml").write_text(TOC, "utf-8")
    command = [Path(sys.executable).with_name("jupyter-book"), "build", tmp_path]
    environment = os.environ | {"BOOK_REPOSITORY": address}
    subprocess.run(command, env=environment, check=True, capture_output=True)

    site = tmp_path / "_build" / "html" / "nbs"
    chapter = (site / "core" / "errors.html").read_text("utf-8")
    for link in [
        f'href="{ADDRESS}"',
        "mybinder.org/v2/gh/example/book/main?urlpath=lab/tree/nbs/core/errors.ipynb",
        "colab.research.google.com/github/example/book/blob/main/nbs/core/errors.ipynb",
    ]:
        assert (link in chapter) == bool(address)
    assert 'href="https://github.com/executablebooks' not in chapter
    assert "_sources/nbs/core/errors.ipynb" in chapter
    install = (site / "reference" / "running.html").read_text("utf-8")
    assert (f"git+{ADDRESS}" in install) == bool(address)
    assert ('href="../../spconfound-lit.zip"' in install) == (not address)
    if not address:
        with ZipFile(site.parent / "spconfound-lit.zip") as source:
            assert "spconfound-lit/spconfound_lit/cli.py" in source.namelist()
