"""The course keeps its form, and the reference pages name all that there is and nothing else."""

import json
import re
from pathlib import Path

import pytest
import yaml
from conftest import assert_mean_matches

import spconfound_lit as sc

NBS = Path(__file__).parents[1] / "nbs"
PARTS = yaml.safe_load((NBS.parent / "_toc.yml").read_text("utf-8"))["parts"]
COURSE = [page["file"] for part in PARTS if part.get("numbered") for page in part["chapters"]]


def source(page, kind):
    cells = json.loads((NBS.parent / f"{page}.ipynb").read_text("utf-8"))["cells"]
    return "\n\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == kind)


@pytest.mark.parametrize("chapter", COURSE)
def test_a_chapter_has_the_form_of_the_course(chapter):
    prose, code = source(chapter, "markdown"), source(chapter, "code")
    assert re.findall(r"^## (.*)", prose, re.M)[-2:] == ["Further reading", "Exercises"]
    assert prose.count("{admonition} Exercise") == prose.count("{admonition} Solution") >= 2
    assert "import pytest" not in code
    # A proof is followed by a paragraph on what the result means.
    for after in re.findall(r"\{prf:proof\}.*?\n````\s*(\S+)", prose, re.S):
        assert after[0] not in "#`"


def test_the_course_links_to_every_glossary_entry():
    entries = re.findall(
        r"^(\S.*)\n  ", (NBS / "reference" / "glossary.md").read_text("utf-8"), re.M
    )
    prose = "".join(source(chapter, "markdown") for chapter in COURSE)
    linked = re.findall(r"\{term\}`(?:[^`<]*<)?([^`>]*)", prose)
    assert {entry.lower() for entry in entries} == {term.lower() for term in linked}


@pytest.mark.slow
def test_the_calls_for_users_of_r_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (NBS / "reference" / "from_r.md").read_text("utf-8")
    namespace = {}
    for block in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(block, namespace)
    fits = [value for value in namespace.values() if isinstance(value, sc.Fit)]
    assert fits
    assert all(fit.converged for fit in fits)
    for name, rho, slope in [("gaussian", 0.55, -0.22), ("like_carbayes", 0.34, -0.23)]:
        fit = namespace[name]
        assert_mean_matches(fit.hyperparameters().loc["rho"], rho, digits=2)
        assert_mean_matches(fit.summary().loc["PctPov"], slope, digits=2)


def test_the_index_has_every_theorem_and_real_functions():
    text = "".join(path.read_text("utf-8") for path in NBS.glob("*/*.ipynb"))
    index = (NBS / "reference" / "theorems.md").read_text("utf-8")
    listed = re.findall(r"\{prf:ref\}`(.*?)`", index)
    assert sorted(listed) == sorted(re.findall(r":label: ((?:thm|prop|lem)-[\w-]+)", text))
    for name, page in re.findall(r"\[`(\w+)`\]\(\.\./(\w+/\w+)\.ipynb\)", index):
        assert re.search(rf"^(def|class) {name}\b", source(f"nbs/{page}", "code"), re.M), name


def test_the_api_page_has_every_public_name():
    page = (NBS / "reference" / "api.md").read_text("utf-8")
    assert set(sc.__all__) - set(re.findall(r":: (\w+)", page)) == {"datasets"}
