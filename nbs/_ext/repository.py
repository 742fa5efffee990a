"""A Sphinx extension that links the book to the repository that it is published from.

With BOOK_REPOSITORY set to that repository's address, the pages get buttons for it, for Binder and
for Colab, and the install command names it. Without an address the book links to none of them, and
the site carries the library's source instead.
"""

import os
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from sphinx.application import Sphinx
from sphinx.config import Config

ROOT = Path(__file__).parents[2]
SOURCE = ["pyproject.toml", "settings.ini", "README.md", "LICENSE", "spconfound_start.py"]
ARCHIVE = "spconfound-lit.zip"


def configure(app: Sphinx, config: Config) -> None:
    address = os.environ.get("BOOK_REPOSITORY", "").rstrip("/")
    first, target = (
        f'Download <a href="../../{ARCHIVE}">the source</a>, and then:',
        f"./{ARCHIVE}[book]",
    )
    if address:
        first, target = "", f"spconfound-lit[book] @ git+{address}"
        config.html_theme_options |= {
            "repository_url": address,
            "repository_branch": "main",
            "use_repository_button": True,
            "launch_buttons": {
                "binderhub_url": "https://mybinder.org",
                "colab_url": "https://colab.research.google.com",
                "notebook_interface": "jupyterlab",
            },
        }
    else:
        app.connect("build-finished", pack_source)
    config.myst_substitutions = {"install": f'{first}\n\n```sh\npip install "{target}"\n```'}


def pack_source(app: Sphinx, error: Exception | None) -> None:
    package = [
        path for path in (ROOT / "spconfound_lit").rglob("*") if "__pycache__" not in path.parts
    ]
    with ZipFile(Path(app.outdir, ARCHIVE), "w", ZIP_DEFLATED) as archive:
        for path in [*(ROOT / name for name in SOURCE), *package]:
            archive.write(path, "spconfound-lit" / path.relative_to(ROOT))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", configure)
    return {"parallel_read_safe": True}
